#pragma once

#include "factor/refinement.hpp"
#include "factor/triangular.hpp"

// Least squares by factorisation: of X itself, or of its sketch.
namespace sketchmul {

struct Factored {
  Matrix<double> solutions;  ///< One in each row.
  Index rank = 0;
  Preconditioner preconditioner = {};  ///< Not from `solve_by_svd`.
  /// Orthonormal rows that span those of X, if its rank is less than its width.
  Matrix<double> row_space = {};
};

/// By Householder QR, a block of rows at a time.
Factored solve_by_qr(Context& context, const Source<double>& x, MatrixView<const double> targets,
                     double ridge, const RankRule& rule);

/// By Cholesky factorisation of XᵀX, in half the arithmetic. It is absent unless X has full rank
/// and is conditioned well enough for that to give a good preconditioner.
std::optional<Factored> solve_by_gram(Context& context, MatrixView<const double> x,
                                      MatrixView<const double> targets, double ridge,
                                      const RankRule& rule);

/// By the SVD of a wide X. Its columns keep their scales, so each direction is held against the
/// rounding of the columns that it is made of.
Factored solve_by_svd(Context& context, MatrixView<const double> x,
                      MatrixView<const double> targets, double ridge, const RankRule& rule);

}  // namespace sketchmul
