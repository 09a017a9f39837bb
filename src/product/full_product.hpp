#pragma once

#include "bounds/probes.hpp"
#include "steps/problem.hpp"

namespace sketchmul {

/// Multiplies out every term in the working precision. The bound is the allowance for rounding.
/// Throws DataError for input that is not finite, and for a result that overflows.
template <class T>
Estimate exact_product(Call& call, const Problem<T>& problem, MatrixView<T> out);

/// The same in a narrow precision, for a mapped problem. The bound, which is infinite if something
/// overflowed, has the probes' certificate in it.
template <class T>
Estimate narrow_product(Call& call, const Problem<T>& problem, MatrixView<T> out,
                        Arithmetic arithmetic, Risk risk);

}  // namespace sketchmul
