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

/// How a sparse matrix takes a map to zero mean. A column that is at most half full has a mean no
/// larger than its deviation, so that subtracting the mean from a product later costs one bit at
/// most. The other columns are centred at once, which less than doubles their entries.
struct SparseCentring {
  std::vector<Index> full;    ///< Those others, ascending.
  std::vector<double> means;  ///< What is left to subtract from every row. Empty for a dense side.

  auto fields() { return std::tie(full, means); }
};

/// From the nonzeros in each column.
template <class T>
SparseCentring plan_centring(const double* counts, Index terms, MatrixView<const T> map);

/// The mapped matrix, but for the means that are left.
template <class T>
SparseMatrix<T> centre_sparse(const SparseMatrix<T>& matrix, MatrixView<const T> map,
                              const SparseCentring& centring);

}  // namespace sketchmul
