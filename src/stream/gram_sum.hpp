#pragma once

#include <vector>

#include "engine/multiply.hpp"
#include "engine/runs.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {

/// A sum of symmetric matrices and of squares of rows, in float64. Each sweep over it is put off
/// until there is enough to add. Only upper triangles count.
template <class T>
class GramSum {
 public:
  /// The most roundings of a square, however many rows wait. Carries in float64 are not counted.
  Index depth() const { return 2 * longest_run + 7 * width_ / least_blas_block; }

  explicit GramSum(Index width) : width_(width) {}

  void add_squares(MatrixView<const T> rows) { append(rows_, rows); }
  /// For the few rows that outweigh the rest, which are multiplied in float64.
  template <class U>
  void add_heavy_squares(MatrixView<U> rows) {
    append(heavy_rows_, rows);
  }
  void add(Matrix<T> part) {
    if (part.size() > 0) carry(std::exchange(part_, std::move(part)));
  }
  void add(GramSum other) {
    add_squares(view_of(other.rows_));
    add_heavy_squares(view_of(other.heavy_rows_));
    add(std::move(other.part_));
    add_total(std::move(other.total_));
  }
  void add_total(Matrix<double> total) {
    if (total_.size() == 0) std::swap(total_, total);
    carry(total);
  }

  /// Multiplies out the waiting rows if they fill a panel. The value of the sum stays the same.
  void tidy(Context& context) {
    if (std::ssize(rows_) >= panel_rows * width_) add(multiply_out(context, rows_));
    if (std::ssize(heavy_rows_) >= panel_rows / 2 * width_)
      add_total(multiply_out(context, heavy_rows_));
  }

  /// The whole sum; empty if nothing was ever added.
  const Matrix<double>& total(Context& context) {
    if (!rows_.empty()) add(multiply_out(context, rows_));
    if (!heavy_rows_.empty()) add_total(multiply_out(context, heavy_rows_));
    carry(part_);
    part_ = {};
    return total_;
  }

 private:
  static constexpr Index panel_rows = 768;

  template <class U>
  void carry(const Matrix<U>& part) {
    if (part.size() == 0) return;
    if (total_.size() == 0) total_ = Matrix<double>::zeros(width_, width_);
    for (Index i = 0; i < width_; ++i) {
      add_to<U>(total_.view().block(i, i, 1, width_ - i), part.view().block(i, i, 1, width_ - i));
    }
  }

  template <class U>
  MatrixView<const U> view_of(const std::vector<U>& rows) const {
    return row_major(rows.data(), std::ssize(rows) / width_, width_);
  }

  template <class U, class V>
  void append(std::vector<U>& to, MatrixView<V> rows) {
    for (Index i = 0; i < rows.rows; ++i) to.insert(to.end(), rows.row(i), rows.row(i) + width_);
  }

  template <class U>
  Matrix<U> multiply_out(Context& context, std::vector<U>& waiting) {
    const MatrixView<const U> rows = view_of(waiting);
    Matrix<U> product(width_, width_);
    multiply(context, PanelLoader<U>{{rows.rows, width_, width_, true}, {}, {rows, rows}},
             product.view());
    waiting.clear();
    return product;
  }

  Index width_;
  Matrix<double> total_;
  Matrix<T> part_;
  std::vector<T> rows_;
  std::vector<double> heavy_rows_;
};

}  // namespace sketchmul
