#pragma once

#include "search/query.hpp"

// A search of matrices that lie in chunks of rows: one pair of chunks at a time, and the merging of
// their answers. Answers number rows as the whole matrices do, and their scores may be infinite.
// That of `groups` is pairs without scores, which join each row to the first of its group.
namespace sketchmul {

template <class T>
struct RowChunk {
  Operand<T> rows;
  Index first;  ///< The number of its first row.
};

/// Neighbours that are held by someone else.
template <class T>
struct NeighborsView {
  MatrixView<const T> scores;
  MatrixView<const Index> indices;
};

template <class T>
struct PairsView {
  std::span<const Index> rows;
  std::span<const Index> neighbors;
  std::span<const T> scores;
};

/// One query on whole matrices of this shape.
template <class T>
struct ChunkSearch {
  Context& context;
  Query query;
  SearchShape shape;

  /// Without Y, `x` is `y` or comes before it. If it comes before, the result has the neighbours of
  /// the rows of `x` in `y`, and below them those of the rows of `y` in `x`.
  std::variant<Neighbors<T>, Pairs<T>> compare(const RowChunk<T>& x, const RowChunk<T>& y) const;

  /// There is at least one part, and each has the same rows.
  Neighbors<T> merge(std::span<const NeighborsView<T>> parts) const;
  /// Throws MemoryError if too many pairs meet the threshold.
  Pairs<T> merge(std::span<const PairsView<T>> parts) const;

  /// Throws MemoryError if samples of the sizes that `forecast_rows` gives foresee too many pairs.
  /// Without Y, `y` is not read.
  void check_room(const Operand<T>& x, const Operand<T>& y) const;
};

}  // namespace sketchmul
