#pragma once

#include <cstdint>
#include <vector>

#include "core/range.hpp"

namespace sketchmul {

/// The most terms that are loaded, rounded and packed together, which they are while in cache.
constexpr Index slice_terms = 64;

/// Four 8-bit factors, of consecutive terms in one column.
using Quad = std::uint32_t;

/// One side of a panel in the order in which a register tile reads it: its columns are cut into
/// strips, and each strip holds its slices one after another.
template <class U, Index Width, Index SliceRows>
class Strips {
 public:
  static constexpr Index width = Width;
  static constexpr Index slice_size = Width * SliceRows;

  /// The entries are not kept.
  void reserve(Index cols, Index slices) {
    if (storage_.rows() != ceil_div(cols, width) || storage_.cols() < slices * slice_size) {
      // One line more, so that the strips do not all start in the same cache sets.
      storage_ = Matrix<U>(ceil_div(cols, width), slices * slice_size + 64 / Index{sizeof(U)});
    }
  }
  Index count() const { return storage_.rows(); }
  Index stride() const { return storage_.cols(); }
  U* at(Index strip, Index slice) { return &storage_(strip, slice * slice_size); }
  const U* at(Index strip, Index slice) const { return &storage_(strip, slice * slice_size); }

 private:
  Matrix<U> storage_;
};

/// The terms of a panel as float, double or Quad. A slice of Quads ends with its columns' steps
/// and, on the right, with the sums that undo the left side's shift.
template <class U>
struct PackedPanel {
  static constexpr bool is_int8 = std::is_same_v<U, Quad>;
  static constexpr Index term_rows = is_int8 ? slice_terms / 4 : slice_terms;
  using Left = Strips<U, 8, term_rows + (is_int8 ? 1 : 0)>;
  using Right = Strips<U, 192 / sizeof(U), term_rows + (is_int8 ? 2 : 0)>;

  void reserve(Index rows, Index cols, Index slices) {
    left.reserve(rows, slices);
    right.reserve(cols, slices);
    groups.assign(slices, 0);
  }

  Left left;
  Right right;
  /// For each slice, its groups of four terms. The last is filled up with zeros.
  std::vector<int> groups;
};

/// Which sides of a panel some rows are the factors of.
struct PanelSides {
  bool left;
  bool right;
};

/// A block of a result. It starts on a strip of each side.
template <class T>
struct PackedTarget {
  MatrixView<T> out;
  Index top;
  Index left;
  bool upper_only;  ///< Entries below the whole result's diagonal are left alone.
  double alpha;
  double beta;  ///< With zero, `out` is not read.
};

}  // namespace sketchmul
