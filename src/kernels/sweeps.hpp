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

/// Running totals for each column of d = (x − origin)·scale, where a row counts root² times.
struct ColumnTotals {
  double* sums;
  double* squares;
  double* farthest;          ///< The largest |x − origin| in a row that counts at all.
  double* counts = nullptr;  ///< If these are wanted, a NaN is a gap and is left out.
};

/// Other blocks are summed down one column after another.
template <class T>
bool sums_along_rows(MatrixView<const T> block) {
  return block.col_stride == 1 && block.cols >= 8;
}

/// In a block of at most so many rows, either way, no number goes through more than 68 additions.
constexpr Index totals_row_run = 256;
constexpr Index totals_column_run = 1024;

/// The block may have any strides. `roots` are null for ones, as they must be with gaps.
template <class T>
void add_column_totals(ConstView<T> block, const double* origin, const double* scale,
                       ColumnTotals totals, const double* roots = nullptr);

/// The largest magnitude in a block with contiguous rows, or infinity unless all are whole numbers.
double largest_whole_number(MatrixView<const double> block);

}  // namespace sketchmul
