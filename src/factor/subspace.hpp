#pragma once

#include <cstdint>

#include "factor/data_matrix.hpp"
#include "kernels/lapack.hpp"

namespace sketchmul {

/// Subspace iteration on XᵀX, with Chebyshev momentum. Each step is one pass: it takes an
/// orthonormal basis Q of X·Vᵀ and factors QᵀX, so no singular value is ever squared.
template <class T>
class SubspaceIteration {
 public:
  /// The context and the data must outlive this object.
  SubspaceIteration(Context& context, const DataMatrix<T>& data, std::uint64_t seed)
      : context_(context), data_(data), seed_(seed) {}

  /// Starts again from the given orthonormal rows, and as many random ones as make up `size`.
  void restart(MatrixView<const double> directions, Index size);

  /// The first step from random directions may be rough, and then cannot be the `last`.
  void step(bool last);

  Index size() const { return directions_.rows(); }
  /// The singular values of QᵀX, which approach those of X from below.
  const std::vector<double>& values() const { return found_.values; }
  /// The leading right singular vectors, as rows.
  MatrixView<const double> right(Index count) const {
    return found_.right.view().row_range(0, count);
  }
  /// The leading left singular vectors, as columns.
  Matrix<T> left(Index count) const;
  /// Changes the sign of a pair of vectors.
  void flip(Index i);

  /// Whether each of the first `rank` values, and the sum of their squares, is estimated to be
  /// within a fraction `accuracy` of its limit, and the squared error within the root of that.
  bool converged(Index rank, double accuracy) const;

  /// How far the last step took the first `rank` right vectors out of the subspace, as the largest
  /// distance times its σ over its share of the rounding. It falls to ε·σ₁ in twice the steps that
  /// the values take.
  double movement(Index rank) const;

  /// ‖X − QQᵀX‖², by subtraction, or by `measured_residual` if rounding could spoil that.
  double squared_residual() const;
  /// The same from a further pass.
  double measured_residual() const;
  /// How far rounding can take `squared_residual` from it: nothing, if it was measured.
  double residual_rounding() const;

  /// Whether the subspace is the whole space, so that one step finishes.
  bool complete() const;

 private:
  std::vector<double> rounding_shares(Index rank) const;
  double subtracted_residual() const;
  double subtraction_rounding() const;
  bool can_subtract() const;
  void advance();
  Matrix<double> orthonormal_moments(Sweep<T>& sweep, bool may_be_rough);

  Context& context_;
  const DataMatrix<T>& data_;
  std::uint64_t seed_;
  std::uint64_t restarts_ = 0;
  Matrix<double> directions_;  // V
  Matrix<double> previous_;    // The V before, in the same combinations; empty without momentum.
  Matrix<T> coordinates_;      // Y, or Q if Y was too near to dependent.
  Matrix<double> mix_;         // The left singular vectors are coordinates_·mix_.
  SingularSystem found_;
  std::vector<double> start_values_;  // The singular values of X·Vᵀ.
  bool stepped_ = false;
  bool random_ = false;
  bool rough_ = false;
  bool reflected_ = false;
};

}  // namespace sketchmul
