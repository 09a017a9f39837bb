#pragma once

#include <tuple>

#include "core/memory.hpp"

namespace sketchmul {

/// What happens to each column as it is loaded: x ↦ (x − shift)·scale + offset. The offset carries
/// the digits of a mean that the shift cannot hold.
template <class T>
class ColumnMap {
 public:
  ColumnMap() = default;
  /// The identity.
  explicit ColumnMap(Index width) : rows_(3, width) {
    rows_.clear();
    std::fill_n(scale(), width, T{1});
  }

  template <class U>
  explicit ColumnMap(const ColumnMap<U>& other) : rows_(other.view()) {}

  T* shift() { return rows_.row(0); }
  T* scale() { return rows_.row(1); }
  const T* scale() const { return rows_.row(1); }
  T* offset() { return rows_.row(2); }
  /// Shift, scale and offset of some columns, as three rows.
  MatrixView<const T> columns(Range range) const {
    return rows_.view().block(0, range.first, 3, range.count);
  }
  MatrixView<const T> view() const { return rows_.view(); }
  bool only_shifts() const {
    const auto all_are = [&](Index row, T value) {
      return std::count(rows_.row(row), rows_.row(row) + rows_.cols(), value) == rows_.cols();
    };
    return all_are(1, 1) && all_are(2, 0);
  }
  auto fields() { return std::tie(rows_); }

 private:
  Tile<T> rows_;
};

/// What `load_mapped` adds up on the way. Either may be null.
template <class T>
struct LoadTotals {
  T* squared_norms = nullptr;  ///< One for each row.
  T* column_sums = nullptr;    ///< One for each column, padded.
};

/// Copies a view with any strides to one with contiguous rows.
template <class T>
void load(ConstView<T> from, MatrixView<T> to);

/// Writes the mapped rows to a padded view, which may be `from` itself, with zeros up to the end
/// of the last vector. `map` comes from a ColumnMap, starting on a cache line.
template <class T>
void load_mapped(ConstView<T> from, ConstView<T> map, MatrixView<T> to, LoadTotals<T> totals = {});

/// The same for a view with contiguous columns, each of which becomes a row of `to`. Here the
/// squared norms must be there, and are padded; the sums are not.
template <class T>
void load_mapped_columns(ConstView<T> from, ConstView<T> map, MatrixView<T> to,
                         LoadTotals<T> totals);

/// The squared norm of each row, summed in working precision: it may overflow or vanish.
template <class T>
void squared_row_norms(ConstView<T> from, T* out);

/// to = factor·from, for the same row or for two that do not overlap.
template <class T>
void scale_row(const T* from, Index length, T factor, T* to);

/// to = factor·from less its mean, worked out in float64, for the same row or two that do not
/// overlap. A constant row becomes exactly zero.
template <class From, class T>
void centre_row(const From* from, Index width, double factor, T* to);

/// to = factor·from − origin, worked out in float64. Returns its squared length.
template <class T>
double shift_row(const T* from, Index width, double factor, const double* origin, float* to);

}  // namespace sketchmul
