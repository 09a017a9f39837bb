#pragma once

#include <memory>
#include <span>
#include <vector>

#include "factor/triangular.hpp"
#include "sketchmul/lstsq.hpp"
#include "sketchmul/sketch.hpp"
#include "source/mapped_matrix.hpp"

namespace sketchmul {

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

  Index rows() const { return targets_.rows(); }
  Index cols() const { return x_->source().width(); }
  /// t, with a column for each right-hand side.
  MatrixView<const double> targets() const { return targets_.view(); }
  double target_scale(Index k) const { return target_scales_[k]; }
  /// The intercept that goes with a solution for column k of b itself.
  double intercept(Index k, std::span<const double> x) const;
  /// Whether centring leaves only rounding of column j.
  bool is_constant(Index j) const { return constant_[j]; }
  const RankRule& rule() const { return rule_; }

  const Source<double>& x() const { return x_->source(); }
  /// SᵀX. Throws DataError if it is not finite.
  Matrix<double> sketched(Context& context, const Sketch& sketch) const;

  /// One pass, with r = t − X·v if `from_targets`, and r = −X·v otherwise.
  Gradients gradients(Context& context, MatrixView<const double> vectors, bool from_targets) const;

 private:
  std::vector<double> roots_;  // Of the weights.
  std::vector<double> means_;
  std::vector<bool> constant_;
  RankRule rule_;
  std::vector<double> target_means_;
  std::vector<double> target_scales_;
  Matrix<double> targets_;
  std::unique_ptr<Source<double>> weighted_;  // Null if A can be used as it is.
  std::optional<MappedMatrix<double>> x_;
};

}  // namespace sketchmul
