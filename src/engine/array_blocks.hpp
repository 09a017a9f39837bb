#pragma once

#include <cstdlib>

#include "kernels/sweeps.hpp"
#include "kernels/weigh.hpp"

// Blocks of any array as BLAS reads them, without the padding that costs a narrow one so much.
namespace sketchmul {

/// Whether the numbers of a column lie closer together than those of a row.
inline bool runs_down(const AnyView& array) {
  return array.cols == 1 ||
         (array.rows > 1 && std::abs(array.row_stride) < std::abs(array.col_stride));
}

inline AnyView block_of(AnyView array, Range rows, Range cols) {
  const Index offset = rows.first * array.row_stride + cols.first * array.col_stride;
  return {array.type,       static_cast<const char*>(array.data) + offset * size_of(array.type),
          rows.count,       cols.count,
          array.row_stride, array.col_stride};
}

/// Whether an array is of T, in contiguous rows or columns that do not overlap.
template <class T>
bool has_lines_of(const AnyView& array) {
  const AnyView lines = runs_down(array) ? array.transposed() : array;
  return lines.type == element_type<T> && lines.col_stride == 1 &&
         (lines.rows == 1 || lines.row_stride >= lines.cols);
}

/// The numbers of such a view as contiguous rows, and as one row if there are no gaps between them.
template <class T>
MatrixView<T> as_lines(MatrixView<T> view) {
  if (view.col_stride != 1) view = view.transposed();
  if (view.rows > 1 && view.row_stride != view.cols) return view;
  return row_major(view.data, 1, view.rows * view.cols);
}

/// A copy in `buffer`, which grows as needed, with contiguous columns if `down` and otherwise rows.
template <class T>
MatrixView<T> converted_block(const AnyView& block, bool down, Matrix<T>& buffer) {
  if (buffer.size() < block.rows * block.cols) buffer = Matrix<T>(block.rows, block.cols);
  AnyView lines = down ? block.transposed() : block;
  const MatrixView<T> to = row_major(buffer.data(), lines.rows, lines.cols);
  if (lines.row_stride == lines.cols * lines.col_stride)
    lines = {lines.type, lines.data, 1, lines.rows * lines.cols, 0, lines.col_stride};
  convert(lines, row_major(to.data, lines.rows, lines.cols));
  return down ? to.transposed() : to;
}

/// An array that is known to be of T.
template <class T>
MatrixView<const T> typed_view(const AnyView& array) {
  return {static_cast<const T*>(array.data), array.rows, array.cols, array.row_stride,
          array.col_stride};
}

/// The block where it lies if it `has_lines_of` T, and otherwise such a copy.
template <class T>
MatrixView<const T> block_in_lines(const AnyView& block, Matrix<T>& buffer) {
  if (has_lines_of<T>(block)) return typed_view<T>(block);
  // Lines follow memory, unless they are short and cannot be joined.
  const bool down = runs_down(block);
  const AnyView lines = down ? block.transposed() : block;
  const bool turns = lines.cols < std::min<Index>(lines.rows, 16) &&
                     lines.row_stride != lines.cols * lines.col_stride;
  return converted_block(block, down != turns, buffer);
}

/// Rounds float64 sums into a view with contiguous lines. Returns the sum of the squares of what it
/// has written.
template <class T>
double write_sums(MatrixView<const double> sums, MatrixView<T> out) {
  if (out.col_stride != 1) return write_sums(sums.transposed(), out.transposed());
  const bool joined = out.row_stride == out.cols && sums.row_stride == sums.cols &&
                      (sums.col_stride == 1 || sums.cols == 1);
  convert(AnyView::of(joined ? as_lines(sums) : sums), joined ? as_lines(out) : out);
  return sum_of_squares<T>(as_lines(out));
}

}  // namespace sketchmul
