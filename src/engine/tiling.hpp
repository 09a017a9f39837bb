#pragma once

#include <vector>

#include "core/range.hpp"

namespace sketchmul {

/// The shape of a product. A symmetric one has the same factor on both sides of each term.
struct ProductShape {
  Index terms = 0;
  Index rows = 0;
  Index cols = 0;
  bool symmetric = false;

  /// The numbers that make up one term.
  Index term_width() const { return symmetric ? rows : rows + cols; }
  double flops_per_term() const {
    return static_cast<double>(rows) * static_cast<double>(symmetric ? cols : 2 * cols);
  }
  /// Of a symmetric result, only the upper triangle is computed.
  Range defined_columns(Index row) const {
    return symmetric ? Range{row, cols - row} : Range{0, cols};
  }
  /// How many defined entries the rows above this one have.
  Index start_of_row(Index row) const { return row * cols - (symmetric ? row * (row - 1) / 2 : 0); }
};

struct ResultTile {
  Range rows;
  Range cols;
  bool on_diagonal = false;  ///< Of a symmetric result, whose upper triangle alone counts.

  template <class T>
  MatrixView<T> of(MatrixView<T> result) const {
    return result.block(rows.first, cols.first, rows.count, cols.count);
  }
};

/// Cuts the result, or the upper triangle of a symmetric one, into as few tiles as keep the threads
/// evenly busy, the most costly first.
std::vector<ResultTile> tile_result(const ProductShape& shape, int threads);

/// Cuts it into tall tiles, of at most `strips` strips of columns. Those of a symmetric result end
/// where they leave the diagonal.
std::vector<ResultTile> tile_by_columns(const ProductShape& shape, int threads, Index strip_width,
                                        Index strips);

/// Cuts it into bands of rows, which are whole unless they are very long or too few for the
/// threads. Their corners are multiples of `unit`. Those of a symmetric result start at the
/// diagonal.
std::vector<ResultTile> tile_by_rows(const ProductShape& shape, int threads, Index unit);

}  // namespace sketchmul
