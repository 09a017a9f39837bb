#pragma once

#include "core/range.hpp"
#include "sketchmul/sparse.hpp"

// One row of a product whose left factor is sparse.
namespace sketchmul {

/// This many entries are summed in registers before they are added to the result.
constexpr Index sparse_group = 32;

/// c += (the given entries of a row of a)·b, for a in compressed rows and b with contiguous rows.
template <class T>
void add_sparse_times_dense(T* c, const SparseView<T>& a, Range entries, ConstView<T> b);

template <class T>
void add_sparse_times_dense(T* c, const SparseMatrix<T>& a, Range entries, ConstView<T> b) {
  add_sparse_times_dense(c, a.view(), entries, b);
}

/// sums += (the same)·b[first_term:], in the columns from `first_column` on.
template <class T>
void add_sparse_times_sparse(double* sums, const SparseMatrix<T>& a, Range entries,
                             const SparseMatrix<T>& b, Index first_term, Index first_column);

}  // namespace sketchmul
