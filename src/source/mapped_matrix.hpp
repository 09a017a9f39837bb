#pragma once

#include <functional>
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

/// The products of a source X with thin matrices. A sparse X stays sparse, even if it has a
/// remainder. No result depends on the number of threads.
template <class T>
class MappedMatrix {
 public:
  /// `fused` is X again, as another source and a map. The fused pass applies that in registers,
  /// which is faster than reading a view. Both sources must outlive this.
  MappedMatrix(const Source<T>& source, Side<T> fused)
      : source_(source), remainder_(source.remainder()), fused_(std::move(fused)) {}
  explicit MappedMatrix(const Source<T>& source)
      : MappedMatrix(source, {&source, ColumnMap<T>(source.sparse() ? 0 : source.width())}) {}

  const Source<T>& source() const { return source_; }
  const Side<T>& fused() const { return fused_; }

  /// Y = start + X·Vᵀ and then YᵀX, each block of rows while it is in cache. Either the directions
  /// or the start may be empty.
  Sweep<T> sweep(Context& context, ConstView<T> directions, Matrix<T> start = {}) const;
  /// Calls visit(rows, those rows of X·Vᵀ) in parallel. It may change them.
  void for_each_product(Context& context, ConstView<T> directions,
                        const std::function<void(Range, MatrixView<T>)>& visit) const;

 private:
  std::vector<Range> blocks(Index directions) const;
  Matrix<T> with_offsets(MatrixView<const T> directions) const;
  void add_sparse_coordinates(Range rows, const Matrix<T>& columns, MatrixView<T> y) const;
  void sweep_by_entries(Range rows, const Matrix<T>& columns, MatrixView<T> y,
                        MatrixView<T> moments) const;
  Matrix<double> less_remainder(MatrixView<const double> stored, MatrixView<const T> y) const;
  double root(Index row) const { return remainder_.roots.empty() ? 1 : remainder_.roots[row]; }

  const Source<T>& source_;
  Remainder remainder_;
  Side<T> fused_;
  /// Of each block of a sparse source, made when they are first needed.
  mutable std::vector<SparseMatrix<T>> transposes_;
};

}  // namespace sketchmul
