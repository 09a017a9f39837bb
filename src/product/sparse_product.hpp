#pragma once

#include "product/problem.hpp"

// The exact plan for sparse operands.
namespace sketchmul {

/// In the planner's units. Infinite if no side is sparse.
template <class T>
double sparse_cost(const Problem<T>& problem);

/// Multiplies out the nonzeros of every term. The bound is the allowance for rounding. Throws
/// DataError for input that is not finite, and for a result that overflows.
template <class T>
Estimate sparse_product(Call& call, const Problem<T>& problem, MatrixView<T> out);

}  // namespace sketchmul
