#pragma once

// Sweeps for the bound on every entry, over blocks in cache with padded rows.

#include <tuple>

#include "core/memory.hpp"

namespace sketchmul {

/// peaks[i] = the largest |x·scale| in row i. The scales are padded with zeros.
template <class T>
void find_peaks(ConstView<T> rows, const T* scales, T* peaks);

/// Of one side. A residual row is the mapped row minus its coordinates times the fit.
template <class T>
struct ResidualModel {
  Tile<T> fit;
  /// Of the columns, if a row is weighed by its peak, its largest scaled number, not by its norm.
  Tile<T> scales = {};

  auto fields() { return std::tie(fit, scales); }
};

/// The most rows that `form_residuals` takes at once, if it adds up squares.
constexpr Index most_residual_rows = 64;

/// Writes the residuals of contiguous rows to a padded view, which may be `from` itself, and finds
/// their peaks. Unless `squares` is null, it adds to them as `add_column_squares` would for the
/// mapped rows. What comes out for a row does not depend on the others.
template <class T>
void form_residuals(ConstView<T> from, ConstView<T> map, ConstView<T> coordinates,
                    const ResidualModel<T>& model, MatrixView<T> to, T* peaks, double* squares);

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
