#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

namespace sketchmul {

using Index = std::int64_t;

/// A window on someone else's numbers. Strides count elements and may be zero or negative.
/// `T` is const for an input.
template <class T>
struct MatrixView {
  T* data = nullptr;
  Index rows = 0;
  Index cols = 0;
  Index row_stride = 0;
  Index col_stride = 1;

  T& operator()(Index i, Index j) const { return data[i * row_stride + j * col_stride]; }
  T* row(Index i) const { return data + i * row_stride; }
  bool empty() const { return rows == 0 || cols == 0; }
  MatrixView transposed() const { return {data, cols, rows, col_stride, row_stride}; }
  MatrixView block(Index top, Index left, Index height, Index width) const {
    return {data + top * row_stride + left * col_stride, height, width, row_stride, col_stride};
  }
  MatrixView row_range(Index top, Index height) const { return block(top, 0, height, cols); }
  operator MatrixView<const T>() const { return {data, rows, cols, row_stride, col_stride}; }
};

template <class T>
MatrixView<T> row_major(T* data, Index rows, Index cols) {
  return {data, rows, cols, cols, 1};
}

template <class T>
MatrixView<T> column_major(T* data, Index rows, Index cols) {
  return {data, rows, cols, 1, rows};
}

namespace detail {
/// Aligned storage. Throws MemoryError when the machine cannot hold it.
void* allocate(Index rows, Index cols, std::size_t element_size, bool zeroed);
struct Release {
  void operator()(void* storage) const noexcept;
};
}  // namespace detail

/// An owned row-major matrix.
template <class T>
class Matrix {
 public:
  Matrix() = default;
  /// The entries are left uninitialised.
  Matrix(Index rows, Index cols) : Matrix(rows, cols, false) {}
  /// Copies a view, converting its entries to `T`.
  template <class U>
  explicit Matrix(MatrixView<U> from) : Matrix(from.rows, from.cols) {
    for (Index i = 0; i < rows_; ++i) {
      for (Index j = 0; j < cols_; ++j) (*this)(i, j) = static_cast<T>(from(i, j));
    }
  }
  Matrix(const Matrix& other) : Matrix(other.view()) {}
  Matrix(Matrix&& other) noexcept { swap(other); }
  Matrix& operator=(Matrix other) noexcept {
    swap(other);
    return *this;
  }
  ~Matrix() = default;

  static Matrix zeros(Index rows, Index cols) { return Matrix(rows, cols, true); }

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index size() const { return rows_ * cols_; }
  T* data() { return data_.get(); }
  const T* data() const { return data_.get(); }
  T& operator()(Index i, Index j) { return data()[i * cols_ + j]; }
  const T& operator()(Index i, Index j) const { return data()[i * cols_ + j]; }
  MatrixView<T> view() { return row_major(data(), rows_, cols_); }
  MatrixView<const T> view() const { return row_major(data(), rows_, cols_); }

 private:
  Matrix(Index rows, Index cols, bool zeroed)
      : data_(static_cast<T*>(detail::allocate(rows, cols, sizeof(T), zeroed))),
        rows_(rows),
        cols_(cols) {}

  void swap(Matrix& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(rows_, other.rows_);
    std::swap(cols_, other.cols_);
  }

  std::unique_ptr<T, detail::Release> data_;
  Index rows_ = 0;
  Index cols_ = 0;
};

}  // namespace sketchmul
