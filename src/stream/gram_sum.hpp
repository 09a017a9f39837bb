#pragma once

#include <vector>

#include "gemm/multiply.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {

/// A sum of symmetric matrices and of squares of rows, in float64. Each sweep over it is put off
/// until there is enough to add. Only upper triangles count.
template <class T>
class GramSum {
 public:
  explicit GramSum(Index width) : width_(width) {}

  template <class U>
  void add_squares(MatrixView<U> rows) {
    rows_.reserve(2 * panel_rows * width_);
    for (Index i = 0; i < rows.rows; ++i)
      rows_.insert(rows_.end(), rows.row(i), rows.row(i) + width_);
  }
  void add(Matrix<T> part) {
    if (part.size() > 0) carry(std::exchange(part_, std::move(part)));
  }
  void add(GramSum other) {
    add_squares(row_major(other.rows_.data(), std::ssize(other.rows_) / width_, width_));
    add(std::move(other.part_));
    add_total(std::move(other.total_));
  }
  void add_total(Matrix<double> total) {
    if (total_.size() == 0) std::swap(total_, total);
    carry(total);
  }

  /// Multiplies out the waiting rows if they fill a panel. The value of the sum stays the same.
  void tidy(Context& context) {
    if (std::ssize(rows_) >= panel_rows * width_) multiply_rows(context);
  }

  /// The whole sum; empty if nothing was ever added.
  Matrix<double> total(Context& context) && {
    if (!rows_.empty()) multiply_rows(context);
    carry(part_);
    return std::move(total_);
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

  void multiply_rows(Context& context) {
    const auto rows = row_major<const T>(rows_.data(), std::ssize(rows_) / width_, width_);
    Matrix<T> product(width_, width_);
    multiply(context, PanelLoader<T>{{rows.rows, width_, width_, true}, {}, {rows, rows}},
             product.view());
    add(std::move(product));
    rows_.clear();
  }

  Index width_;
  Matrix<double> total_;
  Matrix<T> part_;
  std::vector<T> rows_;
};

}  // namespace sketchmul
