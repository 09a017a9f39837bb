#pragma once

#include "core/range.hpp"

namespace sketchmul {

/// The most roundings that a product goes through before it is added to a total in float64.
constexpr Index vector_run_depth = 72;
/// But for the last, each such addition takes at least this many terms.
constexpr Index least_vector_run = 64;
/// With contiguous columns of about this length at most, the squares are right to a few
/// thousandths.
constexpr Index longest_vector_strip = 16384;

/// sums += a·x, for `a` with contiguous rows or columns. Returns the sum of the squares of `a`,
/// from the same read. They may leave the range of T.
template <class T>
double add_matrix_vector(ConstView<T> a, const T* x, double* sums);

}  // namespace sketchmul
