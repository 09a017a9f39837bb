#pragma once

#include <vector>

#include "engine/carry.hpp"
#include "engine/multiply.hpp"
#include "engine/runs.hpp"

namespace sketchmul {

/// A sum of symmetric matrices and of squares of rows, in float64. A few rows wait for more, since
/// each sweep over the sum costs as much as multiplying hundreds. Only upper triangles count.
template <class T>
class GramSum {
 public:
  /// So many rows repay a sweep of their own.
  static constexpr Index panel_rows = 768;
  /// The most roundings of a square, while fewer than 16,384 rows wait. Carries are not counted.
  static constexpr Index depth = 2 * longest_run;

  explicit GramSum(Index width) : shape_{0, width, width, true} {}

  void add_squares(MatrixView<const T> rows) { append(rows_, rows); }
  /// For the few rows that outweigh the rest, which are multiplied in float64.
  template <class U>
  void add_heavy_squares(MatrixView<U> rows) {
    append(heavy_rows_, rows);
  }
  /// The last part waits too, so that a sum of one needs no room in float64.
  void add(Matrix<T> part) {
    if (part.size() > 0) carry(std::exchange(part_, std::move(part)));
  }
  void add(GramSum other) {
    carry(other.part_);
    add_triangle(std::move(other.triangle_));
    add_squares(view_of(other.rows_));
    add_heavy_squares(view_of(other.heavy_rows_));
  }
  void add_triangle(Matrix<double> triangle) { add_or_take(triangle_, std::move(triangle)); }
  template <class U>
  void carry(const Matrix<U>& part) {
    if (part.size() == 0) return;
    if (triangle_.size() == 0)
      triangle_ = Matrix<double>::zeros(1, shape_.start_of_row(shape_.rows));
    for (Index i = 0; i < shape_.rows; ++i) {
      add_to<U>(triangle_.view().block(0, shape_.start_of_row(i), 1, shape_.cols - i),
                part.view().block(i, i, 1, shape_.cols - i));
    }
  }

  /// Multiplies out the waiting rows if there are enough. The value of the sum stays the same.
  void tidy(Context& context, Index enough = panel_rows) {
    if (view_of(rows_).rows >= enough) multiply_out(context, rows_);
    if (2 * view_of(heavy_rows_).rows >= enough) multiply_out(context, heavy_rows_);
  }

  /// The upper triangle of the whole sum, as one row; empty if nothing was ever added.
  const Matrix<double>& triangle(Context& context) {
    tidy(context, 1);
    carry(std::exchange(part_, {}));
    return triangle_;
  }

 private:
  template <class U>
  MatrixView<const U> view_of(const std::vector<U>& rows) const {
    return row_major(rows.data(), std::ssize(rows) / shape_.cols, shape_.cols);
  }

  template <class U, class V>
  void append(std::vector<U>& to, MatrixView<V> rows) {
    for (Index i = 0; i < rows.rows; ++i) to.insert(to.end(), rows.row(i), rows.row(i) + rows.cols);
  }

  template <class U>
  void multiply_out(Context& context, std::vector<U>& waiting) {
    const MatrixView<const U> rows = view_of(waiting);
    Matrix<U> product(rows.cols, rows.cols);
    multiply(context, PanelLoader<U>{{rows.rows, rows.cols, rows.cols, true}, {}, {rows, rows}},
             product.view());
    carry(product);
    waiting.clear();
  }

  ProductShape shape_;
  Matrix<double> triangle_;
  Matrix<T> part_;
  std::vector<T> rows_;
  std::vector<double> heavy_rows_;
};

}  // namespace sketchmul
