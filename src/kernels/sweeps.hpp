#pragma once

#include "core/range.hpp"

// Sweeps over blocks with contiguous rows, with sums in float64.
namespace sketchmul {

/// total += factor·part.
template <class T>
void add_to(MatrixView<double> total, ConstView<T> part, double factor = 1);

/// The sum of (factor·x)² over the entries.
template <class T>
double sum_of_squares(ConstView<T> block, double factor = 1);

/// sums[j] += the sum of column j.
template <class T>
void add_column_sums(double* sums, ConstView<T> block);

/// The largest absolute value, which may overlook a NaN.
template <class T>
double largest_magnitude(ConstView<T> block);

/// Running totals for each column of d = (x − origin)·scale.
struct ColumnTotals {
  double* sums;
  double* squares;
  double* largest;  ///< of |d|
};

/// The block may have any strides.
template <class T>
void add_column_totals(ConstView<T> block, const double* origin, const double* scale,
                       ColumnTotals totals);

}  // namespace sketchmul
