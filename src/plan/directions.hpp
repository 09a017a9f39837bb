#pragma once

#include "core/context.hpp"
#include "core/random.hpp"

namespace sketchmul {

/// Rows whose squares add up to less than this can be multiplied in float32 without overflow.
constexpr double most_pilot_squares = 1e30;

/// One of `all` rows from each of `count` equal stretches, so that sorted rows are all represented.
std::vector<Index> one_from_each_stretch(const RandomStream& stream, Index all, Index count);

/// About the `count` leading right singular vectors of a few rows, orthonormal and in order. The
/// search starts from the directions that are `known`, and for the rest from evenly spaced rows.
template <class T>
Matrix<T> leading_directions(Context& context, ConstView<T> rows, Index count,
                             ConstView<T> known = {});

}  // namespace sketchmul
