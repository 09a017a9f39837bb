#pragma once

#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"
#include "sketchmul/sparse.hpp"

// Centring and scaling the columns of a sparse matrix without filling it in.
namespace sketchmul {

/// What add_column_totals would find, with the zeros of each column counted in one step.
template <class T>
void sparse_column_totals(const SparseMatrix<T>& matrix, const double* origin, const double* scale,
                          ColumnTotals totals);

/// A mapped matrix, as a sparse one with the row `means` still to be subtracted from every row.
template <class T>
struct SparseSplit {
  SparseMatrix<T> matrix;
  std::vector<double> means;
};

/// For a map to zero mean. A column that is at most half full has a mean no larger than its
/// deviation, so that subtracting the mean from a product later costs one bit at most. The other
/// columns are centred here, which less than doubles their entries.
template <class T>
SparseSplit<T> split_means(const SparseMatrix<T>& matrix, MatrixView<const T> map);

}  // namespace sketchmul
