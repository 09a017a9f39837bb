#pragma once

#include "engine/arithmetic.hpp"
#include "steps/problem.hpp"

// The exact plan for small whole numbers, whose sums need no rounding.
namespace sketchmul {

struct WholePlan {
  Arithmetic arithmetic;
  double limit = 0;  ///< The largest magnitude with which no sum can overflow.
  double rate = 0;   ///< Over that of float64.
  double cost = 0;   ///< In the planner's units.
};

/// The fastest integer kernel that a few of the terms suit, if it beats float64. Operands that lie
/// in memory as floating-point numbers, sparse ones and those of a cluster get none.
std::optional<WholePlan> plan_whole_numbers(Context& context, const Problem<double>& problem);

/// Checks every number as it multiplies, and moves to a wider kernel if it must. Nothing if none
/// will do. A mapped problem stands for a correlation.
std::optional<Estimate> whole_product(Call& call, const Problem<double>& problem, WholePlan plan,
                                      MatrixView<double> out);

}  // namespace sketchmul
