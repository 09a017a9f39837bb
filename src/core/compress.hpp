#pragma once

#include <string_view>

#include "core/range.hpp"
#include "sketchmul/sparse.hpp"

namespace sketchmul {

/// Checks the structure of a sparse matrix, which errors call `name`. Throws DataError.
template <class T>
void check_structure(const SparseView<T>& view, std::string_view name);

/// Calls visit(row, column, value) for what some rows of a view in DIA hold, diagonal by diagonal.
template <class T, class Visit>
void for_each_on_diagonals(const SparseView<T>& view, Range rows, Visit visit) {
  const bool transposed = view.col_index.size() == 0;
  const IndexView& offsets = transposed ? view.row_index : view.col_index;
  for (Index d = 0; d < offsets.size(); ++d) {
    const Index length = std::ssize(view.values) / offsets.size();
    const Index shift = transposed ? -std::clamp(offsets[d], -view.cols, view.rows)
                                   : std::clamp(offsets[d], -view.rows, view.cols);
    const Index lead = transposed ? 0 : shift;
    const Index end = std::min({rows.end(), view.cols - shift, length - lead});
    for (Index i = std::max(rows.first, -shift); i < end; ++i)
      visit(i, i + shift, view.values[d * length + lead + i]);
  }
}

/// A copy in compressed rows: columns sorted, duplicates summed, zeros dropped. The structure must
/// be valid.
template <class T>
SparseMatrix<T> compress_rows(const SparseView<T>& view);

/// The same for some rows of a view in compressed rows.
template <class T>
SparseMatrix<T> compress_rows(const SparseView<T>& view, Range rows);

/// The transpose of some rows of such a view, which are numbered from zero in it. Its duplicates
/// and zeros stay.
template <class T>
SparseMatrix<T> transpose_rows(const SparseView<T>& view, Range rows);

}  // namespace sketchmul
