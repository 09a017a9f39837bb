#pragma once

#include "factor/system.hpp"

// Least squares by factorising X or its sketch, and by iterating from there.
namespace sketchmul {

/// W such that X·W, stacked on √ridge·W, has about orthonormal columns that span those of X.
struct Preconditioner {
  std::optional<Matrix<double>> w;  ///< If absent, the identity over √ridge.
  std::vector<double> lengths;      ///< About the norms of the columns of X.
  double condition = 1;             ///< ‖diag(lengths)·W‖, which magnifies rounding.
};

/// Improves solutions, which are rows, by conjugate gradients on the preconditioned normal
/// equations. Each round starts from a residual that is computed afresh, which repairs the rounding
/// of the round before: that is what makes the result as accurate as a QR factorisation's.
/// `epsilon` is that of the type that they will be rounded to. The report gets the outcome.
void refine(Context& context, const System& system, const Preconditioner& preconditioner,
            const LstsqOptions& options, double epsilon, MatrixView<double> solutions,
            LstsqReport& report);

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

/// By the SVD of a wide X, for the columns of A as terms, a block of them at a time. They keep
/// their scales, so each direction is held against the rounding of the columns that it is made of.
Factored solve_by_svd(Context& context, const System& system, const Source<double>& columns,
                      double ridge);

}  // namespace sketchmul
