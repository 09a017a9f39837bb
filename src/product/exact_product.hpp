#pragma once

#include "steps/problem.hpp"

namespace sketchmul {

/// Multiplies out every term, densely or by nonzeros, and bounds the rounding as tightly as the
/// tolerance needs: by its worst case, or else by probes, which spend the risk, or else by
/// multiplying float32 in float64. Throws DataError for input that is not finite, and for a result
/// that overflows.
template <class T>
Estimate exact_product(Call& call, Problem<T> problem, MatrixView<T> out, Risk risk);

/// Throws the RangeError for a result that T cannot hold.
template <class T>
[[noreturn]] void refuse_overflow();

}  // namespace sketchmul
