#pragma once

#include "core/range.hpp"

namespace sketchmul {

/// From this size on, glibc's malloc maps fresh pages, which are zeros until they are touched.
/// Smaller blocks are used again.
constexpr std::size_t always_fresh_bytes = std::size_t{32} << 20U;

/// The bytes that this process may use: the machine's memory, or its cgroup's limit if lower.
double memory_limit();

/// Whether so many bytes could be mapped now. Ask before a library does, if it cannot take a no.
bool has_room(std::size_t bytes);

/// Throws MemoryError if a rows × cols array could not be held.
void require_memory(Index rows, Index cols, std::size_t element_size);

/// A row-major workspace for the vector kernels. Rows start on a cache line and are followed by
/// zeros up to the next, so a kernel may read whole vectors.
template <class T>
class Tile {
 public:
  static constexpr Index line = 64 / sizeof(T);

  Tile() = default;
  /// The entries are left uninitialised.
  Tile(Index rows, Index cols) : storage_(rows, stride_for(cols)), rows_(rows), cols_(cols) {
    for (Index i = 0; i < rows; ++i) std::fill(row(i) + cols, row(i) + storage_.cols(), T{0});
  }
  template <class U>
  explicit Tile(MatrixView<U> from) : Tile(from.rows, from.cols) {
    for (Index i = 0; i < from.rows; ++i) {
      for (Index j = 0; j < from.cols; ++j) row(i)[j] = static_cast<T>(from(i, j));
    }
  }

  Index rows() const { return std::min(rows_, storage_.rows()); }
  Index cols() const { return cols_; }
  T* row(Index i) { return storage_.view().row(i); }
  const T* row(Index i) const { return storage_.view().row(i); }
  MatrixView<T> view() { return storage_.view().block(0, 0, rows(), cols_); }
  MatrixView<const T> view() const { return storage_.view().block(0, 0, rows(), cols_); }
  MatrixView<T> top(Index count) { return view().row_range(0, count); }
  MatrixView<const T> top(Index count) const { return view().row_range(0, count); }
  /// Makes room for at least `rows` rows of exactly `cols`. The entries are not kept.
  void reserve(Index rows, Index cols) {
    if (this->rows() < rows || cols_ != cols) *this = Tile(rows, cols);
  }
  void keep_top(Index count) { rows_ = count; }
  void clear() { std::fill_n(storage_.data(), storage_.size(), T{0}); }

 private:
  // Kernels that narrow float64 read 16 at a time. An odd number of units spreads the rows over the
  // cache sets.
  static Index stride_for(Index cols) {
    constexpr Index unit = std::max<Index>(line, 16);
    const Index units = ceil_div(cols, unit);
    return (units > 4 ? units | 1 : units) * unit;
  }

  Matrix<T> storage_;
  Index rows_ = 0;
  Index cols_ = 0;
};

template <class T>
void fill(MatrixView<T> to, std::type_identity_t<T> value) {
  for (Index i = 0; i < to.rows; ++i) {
    for (Index j = 0; j < to.cols; ++j) to(i, j) = value;
  }
}

template <class From, class To>
void copy(MatrixView<From> from, MatrixView<To> to) {
  for (Index i = 0; i < from.rows; ++i) {
    for (Index j = 0; j < from.cols; ++j) to(i, j) = static_cast<To>(from(i, j));
  }
}

}  // namespace sketchmul
