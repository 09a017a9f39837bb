#pragma once

#include "core/context.hpp"

namespace sketchmul {

/// Rows whose squares add up to less than this can be multiplied in float32 without overflow.
constexpr double most_pilot_squares = 1e30;

/// About the `count` leading right singular vectors of a few rows, orthonormal and in order. The
/// search starts from the directions that are `known`, and for the rest from evenly spaced rows.
template <class T>
Matrix<T> leading_directions(Context& context, ConstView<T> rows, Index count,
                             ConstView<T> known = {});

}  // namespace sketchmul
