#pragma once

#include "kernels/sweeps.hpp"

// Rows that are centred, scaled and multiplied by the roots of their weights, all in float64.
namespace sketchmul {

/// For each column, x ↦ ((x − mean) − correction)·scale.
struct WideMap {
  const double* means;
  const double* corrections;
  const double* scales;
};

/// to = root·(the mapped row), rounded once.
template <class T, class From>
void weigh_row(const From* from, Index width, WideMap map, double root, T* to);

/// With d = x − origin and a = root·(d·scale), adds root·a to the sums and a² to the squares, and
/// raises the largest to |d|. The rows are contiguous, and those whose root is zero are skipped.
template <class T>
void add_weighted_totals(ConstView<T> rows, const double* roots, const double* origin,
                         const double* scale, ColumnTotals totals);

}  // namespace sketchmul
