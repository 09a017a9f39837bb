#pragma once

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "factor/triangular.hpp"
#include "sketchmul/lstsq.hpp"
#include "sketchmul/sketch.hpp"
#include "source/mapped_matrix.hpp"

namespace sketchmul {

/// A source whose rows are made as they are read.
class ComputedRows final : public Source<double> {
 public:
  using Write = std::function<void(Range rows, MatrixView<double> to)>;

  ComputedRows(Index rows, Index cols, Write write)
      : Source<double>(rows, cols, {"A"}), write_(std::move(write)) {}

  MatrixView<const double> read(Range terms, Tile<double>& scratch) const override {
    scratch.reserve(terms.count, width());
    write_(terms, scratch.top(terms.count));
    return scratch.top(terms.count);
  }

  void gather(std::span<const Index> terms, MatrixView<double> to) const override {
    for (Index i = 0; i < std::ssize(terms); ++i) write_({terms[i], 1}, to.row_range(i, 1));
  }

 private:
  Write write_;
};

/// For each of some vectors v, given as rows, and its residual r.
struct Gradients {
  Matrix<double> rows;          ///< Xᵀr
  std::vector<double> squares;  ///< ‖r‖²
};

/// The problem min ‖Xx − t‖ that is left once A and b are centred and weighted, in float64. X is
/// never formed, and each column of t is scaled by a power of two to about unit length. A column
/// of A that differs from its mean by rounding alone is a column of zeros in X.
class System {
 public:
  /// The source of A must outlive this object. Throws DataError if b is not finite.
  template <class T>
  System(Context& context, const Source<T>& a, const Source<T>& b, const LstsqOptions& options);
  System(const System&) = delete;
  System& operator=(const System&) = delete;

  Index rows() const { return targets_.rows(); }
  Index cols() const { return x_->source().width(); }
  /// t, with a column for each right-hand side.
  MatrixView<const double> targets() const { return targets_.view(); }
  double target_scale(Index k) const { return target_scales_[k]; }
  /// The intercept that goes with a solution for column k of b itself.
  double intercept(Index k, std::span<const double> x) const;
  const RankRule& rule() const { return rule_; }

  /// Copies rows of X to a view with contiguous rows.
  void write(Range rows, MatrixView<double> to) const { x_->write(rows, to); }
  /// SᵀX. Throws DataError if it is not finite.
  Matrix<double> sketched(Context& context, const Sketch& sketch) const;
  /// ‖X‖, or a little more. Throws DataError if it is not finite.
  double norm(Context& context) const;

  /// One pass, with r = t − X·v if `from_targets`, and r = −X·v otherwise.
  Gradients gradients(Context& context, MatrixView<const double> vectors, bool from_targets) const;

 private:
  template <class T>
  void load_targets(Context& context, const Source<T>& b, bool center);

  std::vector<double> roots_;  // Of the weights.
  std::vector<double> means_;
  RankRule rule_;
  std::vector<double> target_means_;
  std::vector<double> target_scales_;
  Matrix<double> targets_;
  std::unique_ptr<Source<double>> weighted_;  // Null if A can be used as it is.
  std::optional<MappedMatrix<double>> x_;
};

}  // namespace sketchmul
