#pragma once

#include "core/context.hpp"
#include "sketchmul/leverage.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// The leverage of each term: the squared row norms of X·R⁻¹, in float64. Throws DataError at a NaN
/// or an infinity.
template <class T>
LeverageScores<T> exact_leverage(Context& context, const Source<T>& source);

}  // namespace sketchmul
