#pragma once

#include <vector>

#include "pass/projection.hpp"
#include "pass/weighted_rows.hpp"

namespace sketchmul {

/// What one pass learns about X from directions V, which are rows.
template <class T>
struct Sweep {
  Matrix<T> coordinates;         ///< Y = X·Vᵀ
  Matrix<double> moments;        ///< YᵀX
  Matrix<double> overlap;        ///< YᵀY
  Matrix<T> squared_norms = {};  ///< Of the rows of a dense X, which the pass finds on its way.
};

/// A matrix X that is never formed, and its products with thin ones. X is a dense source under its
/// map, or a sparse source less a remainder. No result depends on the number of threads.
template <class T>
class MappedMatrix {
 public:
  /// The source, and the remainder's roots, must outlive this. A sparse source takes no map.
  explicit MappedMatrix(Side<T> side, Remainder remainder = {});
  explicit MappedMatrix(const Source<T>& source, Remainder remainder = {})
      : MappedMatrix({&source, ColumnMap<T>(source.width())}, std::move(remainder)) {}

  const Source<T>& source() const { return *side_.source; }
  const ColumnMap<T>& map() const { return side_.map; }
  const Remainder& remainder() const { return remainder_; }

  /// Copies rows of X to a view with contiguous rows, which must be padded if there is a map.
  void write(Range rows, MatrixView<T> to) const;

  /// X·Vᵀ and then YᵀX, each block of rows while it is in cache.
  Sweep<T> sweep(Context& context, ConstView<T> directions) const;
  /// X·Vᵀ alone.
  Matrix<T> coordinates(Context& context, ConstView<T> directions) const;
  /// YᵀX for any Y with contiguous rows.
  Matrix<double> moments(Context& context, ConstView<T> y) const;

 private:
  MatrixView<const T> dense_block(Range rows, Tile<T>& scratch, Tile<T>& tile) const;
  Matrix<T> with_offsets(MatrixView<const T> directions) const;
  void sparse_coordinates(Index block, const Matrix<T>& columns, MatrixView<T> y) const;
  void sparse_moments(Index block, MatrixView<const T> y, MatrixView<T> to) const;
  void transpose_blocks(Context& context, Index directions) const;
  Matrix<double> less_remainder(MatrixView<const double> stored, MatrixView<const T> y) const;
  double root(Index row) const { return remainder_.roots.empty() ? 1 : remainder_.roots[row]; }

  Side<T> side_;
  Remainder remainder_;
  bool unmapped_;
  std::vector<Range> blocks_;
  /// Of each block of a sparse source, made when many directions first need them.
  mutable std::vector<SparseMatrix<T>> transposes_;
};

}  // namespace sketchmul
