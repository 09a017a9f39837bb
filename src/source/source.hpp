#pragma once

#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <tuple>

#include "core/memory.hpp"
#include "kernels/load.hpp"
#include "sketchmul/operand.hpp"

namespace sketchmul {

/// How errors speak of a source: the caller's name for the matrix, and whether the terms are its
/// columns rather than its rows.
struct SourceName {
  std::string matrix;
  bool transposed = false;
  Index first_term = 0;  ///< Its number in that matrix, if the source is a chunk of it.

  auto fields() { return std::tie(matrix, transposed, first_term); }
};

class Cluster;

/// What centring has left to subtract from a sparse matrix, to keep it sparse: roots·meansᵀ.
struct Remainder {
  std::span<const double> roots = {};  ///< Empty for ones.
  std::span<const double> means = {};  ///< Empty if nothing is left.
};

/// One side of a product, as rows: row k is that side's factor of term k. Any thread may read.
template <class T>
class Source {
 public:
  Source(Index terms, Index width, SourceName name)
      : terms_(terms), width_(width), name_(std::move(name)) {}
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  virtual ~Source() = default;

  Index terms() const { return terms_; }
  Index width() const { return width_; }
  const SourceName& name() const { return name_; }

  /// Consecutive terms, with any strides. They are either borrowed or put in `scratch`, which is
  /// grown as needed; the view lasts until `scratch` is next used.
  virtual MatrixView<const T> read(Range terms, Tile<T>& scratch) const = 0;

  /// Copies the given terms to a view with contiguous rows. Ascending order is fastest.
  virtual void gather(std::span<const Index> terms, MatrixView<T> to) const = 0;

  /// The whole source, if it is a dense matrix in memory.
  virtual const MatrixView<const T>* dense() const { return nullptr; }
  /// The same, whatever its element type.
  virtual std::optional<AnyView> array() const {
    return dense() != nullptr ? std::optional(AnyView::of(*dense())) : std::nullopt;
  }
  /// The whole source but for its remainder, if it is sparse. `read` and `gather` give it in full.
  virtual const SparseMatrix<T>* sparse() const { return nullptr; }
  /// The same in compressed rows, which may be unsorted and have repeats. It need not make a copy.
  virtual std::optional<SparseView<T>> sparse_rows() const {
    return sparse() != nullptr ? std::optional(sparse()->view()) : std::nullopt;
  }
  /// Only a view that centres has one.
  virtual Remainder remainder() const { return {}; }
  /// The same terms in float64, without any rounding that reading them as T adds. It borrows this.
  virtual std::unique_ptr<Source<double>> unrounded() const;
  /// Who holds the terms, if they are not here. `read` and `gather` then throw.
  virtual Cluster* cluster() const { return nullptr; }
  /// Whether the numbers of one term lie far apart, which makes `gather` slow.
  virtual bool scattered() const { return dense() != nullptr && dense()->col_stride != 1; }

  /// The most bytes that may be spent on keeping something for each term.
  double workspace() const { return workspace_; }
  void limit_workspace(double bytes) { workspace_ = bytes; }

  /// Keeps something alive for as long as the source, such as the watch on its file.
  void keep(std::shared_ptr<const void> companion) { companion_ = std::move(companion); }

 private:
  std::shared_ptr<const void> companion_;
  double workspace_ = std::numeric_limits<double>::infinity();
  Index terms_;
  Index width_;
  SourceName name_;
};

/// What stands behind a StoredView.
template <class T>
class Stored {
 public:
  virtual ~Stored() = default;
  /// The rows of the matrix as terms, or its columns.
  virtual std::unique_ptr<Source<T>> source(bool by_columns, SourceName name) const = 0;
};

/// The rows of an operand as terms, or its columns if `name.transposed`. Throws if a sparse
/// structure or a shape is invalid. Values are not checked: see require_finite.
template <class T>
std::unique_ptr<Source<T>> make_source(const Operand<T>& operand, SourceName name);

/// The same rows, copied to `tile` unless they are contiguous.
template <class T>
MatrixView<const T> with_contiguous_rows(MatrixView<const T> rows, Tile<T>& tile) {
  if (rows.col_stride == 1) return rows;
  tile.reserve(rows.rows, rows.cols);
  load<T>(rows, tile.top(rows.rows));
  return tile.top(rows.rows);
}

/// A number of terms that makes a task of about `bytes`, whatever the number of threads.
template <class T>
Index terms_per_block(Index width, Index bytes = Index{1} << 20U) {
  const Index row_bytes = std::max<Index>(width, 1) * static_cast<Index>(sizeof(T));
  return round_up(std::clamp<Index>(bytes / row_bytes, 1, 8192), 32);
}

}  // namespace sketchmul
