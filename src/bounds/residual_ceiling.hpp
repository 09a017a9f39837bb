#pragma once

#include <tuple>
#include <vector>

#include "core/context.hpp"
#include "kernels/fused_pass.hpp"

// Worst-case bounds on one side of a deflated term, from what the fused pass kept of it: its
// squared norm ŝ and its coordinates y. docs/proofs.md derives them and uses the same letters.
namespace sketchmul {

struct RowBounds {
  double residual = 0;     ///< c: on the norm of the residual, as `loaded_square` will give it.
  double subtraction = 0;  ///< e: on the rounding of the model's part as the residual is loaded.
  double length = 0;       ///< n: on the norm of the row.
  double fit = 0;          ///< s: on the model's part, whatever the signs of the coordinates.
};

/// For residuals x − Mᵀy, where the model M is near the basis V that gave y.
template <class T>
class ResidualCeiling {
 public:
  ResidualCeiling() = default;
  /// Under centring, the model has a last row for the coordinate that is always one, and `means`
  /// has the mean of each other coordinate.
  ResidualCeiling(Context& context, const Basis<T>& basis, MatrixView<const T> model,
                  std::span<const double> means, double root_mean_square);

  void bound(MatrixView<const T> coordinates, const T* squared_norms,
             std::span<RowBounds> bounds) const;

  auto fields() {
    return std::tie(width_, directions_, defect_, root_defect_, mean_, gaps_, root_);
  }

 private:
  Index width_ = 0;
  Index directions_ = 0;
  double defect_ = 0;       // η ≥ ‖VVᵀ − I‖₂
  double root_defect_ = 0;  // How far root·rootᵀ is from (M − V)(M − V)ᵀ, relative to the gaps.
  double mean_ = 0;         // What the means add to each row's `fit`.
  std::vector<T> gaps_;  // The norm of each row of M − V.
  Matrix<T> root_;
};

/// An upper bound on the squared norm of a row, from `squared_row_norms`.
template <class T>
double loaded_square(T computed, Index width);

}  // namespace sketchmul
