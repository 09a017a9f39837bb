#pragma once

#include "engine/arithmetic.hpp"
#include "steps/problem.hpp"

namespace sketchmul {

/// Multiplies out every term in the working precision. The bound is the worst case of rounding, and
/// not finite after an overflow. A centred problem is left with maps that shift by its means.
template <class T>
Estimate dense_product(Call& call, Problem<T>& problem, MatrixView<T> out);

/// The same in a narrow precision, for a mapped problem. The bound, which is infinite if something
/// overflowed, has the probes' certificate in it.
template <class T>
Estimate narrow_product(Call& call, const Problem<T>& problem, MatrixView<T> out,
                        Arithmetic arithmetic, Risk risk);

}  // namespace sketchmul
