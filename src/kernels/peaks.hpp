#pragma once

// Sweeps for the bound on every entry, over blocks in cache with padded rows.

#include "core/range.hpp"

namespace sketchmul {

/// peaks[i] = the largest |x·scale| in row i. The scales are padded with zeros.
template <class T>
void find_peaks(ConstView<T> rows, const T* scales, T* peaks);

/// No number goes through more roundings than this in the two sums below, in T.
constexpr Index column_power_depth = 80;

/// sums[j] += Σ x² over column j. What underflow takes is made up for, by at most the smallest
/// normal number for each x, unless all are zero. The rows may have any strides, and need no
/// padding.
template <class T>
void add_column_squares(ConstView<T> rows, double* sums);

/// The same for Σ (x·scale)⁴·factor², with a factor for each row that is at most one over its peak.
template <class T>
void add_column_fourths(ConstView<T> rows, const T* scales, const T* factors, double* sums);

}  // namespace sketchmul
