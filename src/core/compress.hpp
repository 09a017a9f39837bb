#pragma once

#include <string_view>

#include "core/range.hpp"
#include "sketchmul/sparse.hpp"

namespace sketchmul {

/// Checks the structure of a sparse matrix, which errors call `name`. Throws DataError.
template <class T>
void check_structure(const SparseView<T>& view, std::string_view name);

/// A copy in compressed rows: columns sorted, duplicates summed, zeros dropped. The structure must
/// be valid.
template <class T>
SparseMatrix<T> compress_rows(const SparseView<T>& view);

/// The same for some rows of a view in compressed rows.
template <class T>
SparseMatrix<T> compress_rows(const SparseView<T>& view, Range rows);

/// The transpose of some rows, which are numbered from zero in it.
template <class T>
SparseMatrix<T> transpose_rows(const SparseMatrix<T>& matrix, Range rows);

/// The same for a valid view in compressed rows. Its duplicates and zeros stay.
template <class T>
SparseMatrix<T> transpose_rows(const SparseView<T>& view, Range rows);

}  // namespace sketchmul
