#pragma once

#include <vector>

#include "core/range.hpp"

namespace sketchmul {

/// The most terms that are loaded, rounded and packed together, which they are while in cache.
constexpr Index slice_terms = 64;

/// The part of a result that a kernel sums at once.
struct TileShape {
  Index rows = 0;
  Index cols = 0;

  bool operator==(const TileShape&) const = default;
};

template <class U>
constexpr TileShape float_tile{8, 192 / sizeof(U)};

/// One side of a panel in the order in which a register tile reads it: its columns are cut into
/// strips, and each strip holds its slices one after another.
template <class U, Index Width>
class Strips {
 public:
  static constexpr Index width = Width;
  static constexpr Index slice_size = Width * slice_terms;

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

/// The terms of a panel as float or double.
template <class U>
struct PackedPanel {
  using Left = Strips<U, float_tile<U>.rows>;
  using Right = Strips<U, float_tile<U>.cols>;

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
