#pragma once

#include "core/range.hpp"

namespace sketchmul {

/// The most roundings that a product goes through before it is added to a total in float64.
constexpr Index vector_run_depth = 72;
/// But for the last, each such addition takes at least this many terms.
constexpr Index least_vector_run = 64;

/// sums += a·x and magnitudes += |a|·|x|, from one read of `a`, which has contiguous rows or
/// columns.
template <class T>
void add_matrix_vector(ConstView<T> a, const T* x, double* sums, double* magnitudes);

}  // namespace sketchmul
