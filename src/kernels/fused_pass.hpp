#pragma once

#include <span>

#include "core/memory.hpp"
#include "kernels/load.hpp"

namespace sketchmul {

/// Orthonormal directions, stored both ways round because the best kernel depends on their number.
template <class T>
class Basis {
 public:
  Basis() = default;
  /// One direction in each row.
  explicit Basis(MatrixView<const T> directions)
      : rows_(directions), columns_(directions.transposed()) {}

  Index size() const { return rows_.rows(); }
  MatrixView<const T> rows() const { return rows_.view(); }
  MatrixView<const T> columns() const { return columns_.view(); }

 private:
  Tile<T> rows_;
  Tile<T> columns_;
};

/// One operand's share of a fused pass over a block of terms. X below is the mapped block, V the
/// basis, and Y′ the coordinates of the other operand, or its own if it is alone.
template <class T>
struct FusedOperand {
  MatrixView<const T> block;
  const ColumnMap<T>* map = nullptr;
  const Basis<T>* basis = nullptr;  ///< The second operand may have none, and then no Y.
  T* squared_norms = nullptr;       ///< = the squared norms of the rows of X
  MatrixView<T> coordinates;        ///< = Y = X·V, with contiguous rows
  MatrixView<T> moments;            ///< += Y′ᵀX, with contiguous rows; may be empty
  T* column_sums = nullptr;         ///< += the sums of the columns of X; padded, or null
};

/// Everything that the certified product needs from a block, in one visit to memory.
template <class T>
class FusedPass {
 public:
  /// Takes one operand or two, with equally many terms and directions.
  void operator()(std::span<const FusedOperand<T>> operands);

 private:
  Tile<T> tiles_[2];
};

}  // namespace sketchmul
