#pragma once

#include "core/context.hpp"
#include "sketchmul/leverage.hpp"
#include "source/source.hpp"

// The leverage of each term. Both throw DataError at a NaN or an infinity.
namespace sketchmul {

/// The squared row norms of X·R⁻¹, in float64.
template <class T>
LeverageScores<T> exact_leverage(Context& context, const Source<T>& source);

/// Those of X·R⁻¹·G, where R is the triangle of a sketch of X and G is thin and Gaussian. Exact if
/// X is too short for a sketch to pay.
template <class T>
LeverageScores<T> approximate_leverage(Context& context, const Source<T>& source,
                                       std::uint64_t seed);

}  // namespace sketchmul
