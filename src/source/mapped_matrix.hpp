#pragma once

#include <vector>

#include "source/projection.hpp"

namespace sketchmul {

/// What one pass learns about X from directions V, which are rows.
template <class T>
struct Sweep {
  Matrix<T> coordinates;         ///< Y = X·Vᵀ
  Matrix<double> moments;        ///< YᵀX
  Matrix<double> overlap;        ///< YᵀY
  Matrix<T> squared_norms = {};  ///< Of the rows of X, if the pass found them on its way.
};

/// A matrix X that is never formed, and its products with thin ones. X is a dense source under its
/// map, or a sparse source less a remainder. No result depends on the number of threads.
template <class T>
class MappedMatrix {
 public:
  /// The source must outlive this. A sparse one takes no map.
  explicit MappedMatrix(Side<T> side);
  explicit MappedMatrix(const Source<T>& source)
      : MappedMatrix({&source, ColumnMap<T>(source.width())}) {}

  const Source<T>& source() const { return *side_.source; }
  const ColumnMap<T>& map() const { return side_.map; }
  const Remainder& remainder() const { return remainder_; }

  /// Copies rows of X to a view with contiguous rows, which must be padded if there is a map.
  void write(Range rows, MatrixView<T> to) const;

  /// Y = start + X·Vᵀ and then YᵀX, each block of rows while it is in cache.
  Sweep<T> sweep(Context& context, ConstView<T> directions, ConstView<T> start = {}) const;
  /// X·Vᵀ alone.
  Matrix<T> coordinates(Context& context, ConstView<T> directions) const;
  /// YᵀX for any Y with contiguous rows.
  Matrix<double> moments(Context& context, ConstView<T> y) const;

 private:
  struct Workspace {
    Tile<T> read;
    Tile<T> mapped;
    Tile<T> ragged;
  };

  MatrixView<const T> dense_rows(Range rows, Workspace& workspace) const;
  void sweep_dense(Range rows, const Tile<T>& directions, MatrixView<T> y, MatrixView<T> moments,
                   Workspace& workspace) const;
  void sweep_sparse(Index block, const Matrix<T>& columns, MatrixView<T> y, MatrixView<T> to) const;
  Matrix<T> with_offsets(MatrixView<const T> directions) const;
  void add_sparse_coordinates(Index block, const Matrix<T>& columns, MatrixView<T> y) const;
  void add_sparse_moments(Index block, MatrixView<const T> y, MatrixView<T> to) const;
  void transpose_blocks(Context& context) const;
  Matrix<double> less_remainder(MatrixView<const double> stored, MatrixView<const T> y) const;
  double root(Index row) const { return remainder_.roots.empty() ? 1 : remainder_.roots[row]; }

  Side<T> side_;
  Remainder remainder_;
  bool unmapped_;
  std::vector<Range> blocks_;
  /// Of each block of a sparse source, made when they are first needed.
  mutable std::vector<SparseMatrix<T>> transposes_;
};

}  // namespace sketchmul
