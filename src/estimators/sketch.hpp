#pragma once

#include "core/context.hpp"
#include "sketchmul/sketch.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// SᵀX, where the first term of X meets row `first_row` of S, so that the results for the blocks
/// of a matrix add up. Reads X once. Throws DataError if X or the result is not finite.
template <class T>
Matrix<T> apply_sketch(Context& context, const Sketch& sketch, const Source<T>& source,
                       Index first_row = 0);

}  // namespace sketchmul
