#pragma once

#include <span>

#include "core/memory.hpp"
#include "kernels/load.hpp"
#include "kernels/pass_runs.hpp"
#include "kernels/tile_product.hpp"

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

  /// y += the coordinates of some rows, padded with zeros, that hold the columns from `first` on.
  void add_coordinates(MatrixView<T> y, MatrixView<const T> rows, Index first) const {
    // With few directions, dot products beat a register tile that would be mostly padding.
    if (size() < 16) {
      return add_dots(y, rows, rows_.view().block(0, first, size(), rows.cols), row_run);
    }
    for (Index j = 0; j < rows.cols; j += row_run) {
      const Index count = std::min(row_run, rows.cols - j);
      small_gemm(y, rows.block(0, j, rows.rows, count), columns().row_range(first + j, count),
                 Update::add);
    }
  }

  auto fields() { return std::tie(rows_, columns_); }

 private:
  Tile<T> rows_;
  Tile<T> columns_;
};

/// One operand's share of a fused pass over a block of terms. X below is the mapped block, and V
/// the basis.
template <class T>
struct FusedOperand {
  MatrixView<const T> block;
  const ColumnMap<T>* map = nullptr;
  const Basis<T>* basis = nullptr;
  T* squared_norms = nullptr;   ///< = the squared norms of the rows of X
  MatrixView<T> coordinates;    ///< = Y = X·V, with contiguous rows
  MatrixView<const T> partner;  ///< Y′: the other operand's coordinates, or these if it is alone
  MatrixView<T> moments;        ///< += Y′ᵀX; padded
  T* column_sums = nullptr;     ///< += the sums of the columns of X; padded, or null

  /// The same for some of the terms.
  FusedOperand rows(Range terms) const {
    FusedOperand part = *this;
    part.block = block.row_range(terms.first, terms.count);
    part.squared_norms += terms.first;
    part.coordinates = coordinates.row_range(terms.first, terms.count);
    part.partner = partner.row_range(terms.first, terms.count);
    return part;
  }
};

/// The fused pass for contiguous rows and a few directions. It finds the coordinates of a band of
/// rows and then its moments, where the rows lie, and fetches the next band meanwhile. Takes a
/// multiple of four rows.
template <class T>
void stream_rows(std::span<const FusedOperand<T>> operands, Tile<T>& workspace);

/// Everything that the certified product needs from a block, in one visit to memory.
template <class T>
class FusedPass {
 public:
  /// Takes one operand or two, with equally many terms and directions.
  void operator()(std::span<const FusedOperand<T>> operands);

 private:
  void by_rows(std::span<const FusedOperand<T>> operands);
  void by_tiles(std::span<const FusedOperand<T>> operands);
  void find_coordinates_by_columns(const FusedOperand<T>& operand, Tile<T>& copy);
  void add_moments_by_columns(const FusedOperand<T>& operand, const Tile<T>& copy);

  Tile<T> streams_;
  Tile<T> tiles_[2];
  Tile<T> columns_[2];
  Tile<T> transposed_;  // Yᵀ and the squared norms: their totals, then their current runs.
};

}  // namespace sketchmul
