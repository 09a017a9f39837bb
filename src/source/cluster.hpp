#pragma once

#include <stdexcept>

#include "core/wire.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// One job for every chunk of the terms.
struct ClusterRound {
  Bytes job;
  bool reads_chunks = true;
  /// A state is what an earlier round left with each chunk.
  bool reads_state = false;
  bool writes_state = false;
  /// If there are any, only the chunks that hold these terms take part.
  std::vector<Index> terms = {};
};

/// Whoever holds the terms of a product in chunks, elsewhere. It knows nothing of the jobs.
class Cluster {
 public:
  /// With one side, both operands of the product are the same terms.
  Cluster(int sides, bool sparse) : sides_(sides), sparse_(sparse) {}
  virtual ~Cluster() = default;

  int sides() const { return sides_; }
  bool sparse() const { return sparse_; }

  /// Calls `work_on_chunk` for each chunk, and `merge_partials` on neighbours until one is left.
  virtual Bytes run(ClusterRound round) = 0;

 private:
  int sides_;
  bool sparse_;
};

/// The shape of terms that are not here.
template <class T>
class DistantSource final : public Source<T> {
 public:
  DistantSource(Index terms, Index width, SourceName name, Cluster* cluster = nullptr)
      : Source<T>(terms, width, std::move(name)), cluster_(cluster) {}

  MatrixView<const T> read(Range /*terms*/, Tile<T>& /*scratch*/) const override { refuse(); }
  void gather(std::span<const Index> /*terms*/, MatrixView<T> /*to*/) const override { refuse(); }
  Cluster* cluster() const override { return cluster_; }

 private:
  [[noreturn]] static void refuse() { throw std::logic_error("only a step can reach these terms"); }

  Cluster* cluster_;
};

/// An operand on a cluster.
template <class T>
class DistantMatrix final : public Stored<T> {
 public:
  DistantMatrix(std::shared_ptr<Cluster> cluster, Index rows, Index cols)
      : cluster_(std::move(cluster)), rows_(rows), cols_(cols) {}

  StoredView<T> view() const { return {this, rows_, cols_}; }
  std::unique_ptr<Source<T>> source(bool by_columns, SourceName name) const override {
    return std::make_unique<DistantSource<T>>(
        by_columns ? cols_ : rows_, by_columns ? rows_ : cols_, std::move(name), cluster_.get());
  }

 private:
  std::shared_ptr<Cluster> cluster_;
  Index rows_;
  Index cols_;
};

}  // namespace sketchmul
