#pragma once

#include "core/range.hpp"
#include "sketchmul/sparse.hpp"

// One row of a product whose left factor is sparse.
namespace sketchmul {

/// c += (the given entries of a row of a)·b, for b with contiguous rows.
template <class T>
void add_sparse_times_dense(T* c, const SparseMatrix<T>& a, Range entries, ConstView<T> b);

/// sums += (the same)·b[first_term:], in the columns from `first_column` on.
template <class T>
void add_sparse_times_sparse(double* sums, const SparseMatrix<T>& a, Range entries,
                             const SparseMatrix<T>& b, Index first_term, Index first_column);

}  // namespace sketchmul
