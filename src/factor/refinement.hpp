#pragma once

#include <optional>

#include "factor/system.hpp"

namespace sketchmul {

/// W such that X·W, stacked on √ridge·W, has about orthonormal columns that span those of X.
struct Preconditioner {
  std::optional<Matrix<double>> w;  ///< If absent, the identity over √ridge.
  std::vector<double> lengths;      ///< About the norms of the columns of X.
  double condition = 1;             ///< ‖diag(lengths)·W‖, which magnifies rounding.
};

struct RefinementSettings {
  double ridge = 0;
  double rtol = 0;
  double epsilon = 0;  ///< Of the type that the solution will be rounded to.
  Index max_iterations = 0;
};

struct Refined {
  bool converged = false;
  Index iterations = 0;
};

/// Improves solutions, which are rows, by conjugate gradients on the preconditioned normal
/// equations. Each round starts from a residual that is computed afresh, which repairs the rounding
/// of the round before: that is what makes the result as accurate as a QR factorisation's.
Refined refine(Context& context, const System& system, const Preconditioner& preconditioner,
               const RefinementSettings& settings, MatrixView<double> solutions);

}  // namespace sketchmul
