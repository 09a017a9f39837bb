#pragma once

#include "product/problem.hpp"

namespace sketchmul {

/// Multiplies out every term in the working precision. The bound is the allowance for rounding.
/// Throws DataError for input that is not finite, and for a result that overflows.
template <class T>
Estimate exact_product(Call& call, const Problem<T>& problem, MatrixView<T> out);

}  // namespace sketchmul
