#pragma once

#include "core/range.hpp"

namespace sketchmul {

/// The most roundings that a product goes through before it is added to a total in float64.
constexpr Index vector_run_depth = 72;
/// But for the last few, each such addition takes at least this many terms.
constexpr Index least_vector_run = 64;
/// With contiguous columns of about this length at most, the squares are right to a few
/// thousandths.
constexpr Index longest_vector_strip = 16384;
/// So few numbers fit one register, even in float64. BLAS takes longer to set out on them.
constexpr Index short_row_length = 4;

/// sums += a·x, for `a` with contiguous rows or columns. Returns the sum of the squares of `a`,
/// from the same read. They may leave the range of T. In float64, columns should be that short.
template <class T>
double add_matrix_vector(ConstView<T> a, const T* x, double* sums, bool in_float64);

/// c = a·b for short contiguous rows of `a`, a padded `b`, and c in rows without gaps. Returns how
/// many rows it has done: all but the last few, or none if those of `a` or of c are too long.
template <class T>
Index multiply_short_rows(T* c, ConstView<T> a, ConstView<T> b);

}  // namespace sketchmul
