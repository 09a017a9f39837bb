#pragma once

#include "core/memory.hpp"
#include "engine/tiling.hpp"

namespace sketchmul {

/// A library sums a narrow product apart from the result. This cuts a tile into blocks small enough
/// to be widened in cache, and has room for the sums of one.
template <class Sum>
class ResultBlocks {
 public:
  /// Calls visit(block, its part of `out`, room for its sums). On the diagonal the blocks follow
  /// the triangle unless `whole_diagonal`.
  template <class T, class Visit>
  void for_each(MatrixView<T> out, const ResultTile& tile, bool whole_diagonal,
                const Visit& visit) {
    split(tile, whole_diagonal, [&](const ResultTile& block) {
      visit(block,
            out.block(block.rows.first - tile.rows.first, block.cols.first - tile.cols.first,
                      block.rows.count, block.cols.count),
            room(block));
    });
  }

 private:
  static constexpr Index longest_side = 1024;
  static constexpr Index longest_on_diagonal = 256;

  template <class Visit>
  static void split(const ResultTile& tile, bool whole_diagonal, const Visit& visit) {
    const auto halves = [](Range range) {
      const Index size = round_up(ceil_div(range.count, 2), 64);
      return std::pair(range.piece(0, size), range.piece(1, size));
    };
    const Index limit = tile.on_diagonal && !whole_diagonal ? longest_on_diagonal : longest_side;
    if (std::max(tile.rows.count, tile.cols.count) <= limit) return visit(tile);
    const auto [top, bottom] = halves(tile.rows);
    const auto [left, right] = halves(tile.cols);
    if (tile.on_diagonal) {
      split({top, left, true}, whole_diagonal, visit);
      split({top, right}, whole_diagonal, visit);
      split({bottom, right, true}, whole_diagonal, visit);
    } else if (tile.rows.count >= tile.cols.count) {
      for (const Range rows : {top, bottom}) split({rows, tile.cols}, whole_diagonal, visit);
    } else {
      for (const Range cols : {left, right}) split({tile.rows, cols}, whole_diagonal, visit);
    }
  }

  /// It starts as zeros, since a triangle leaves some entries unwritten.
  MatrixView<Sum> room(const ResultTile& block) {
    if (sums_.rows() < block.rows.count || sums_.cols() < block.cols.count) {
      sums_ = Tile<Sum>(std::max(sums_.rows(), block.rows.count),
                        std::max(sums_.cols(), block.cols.count));
      sums_.clear();
    }
    return sums_.view().block(0, 0, block.rows.count, block.cols.count);
  }

  Tile<Sum> sums_;
};

}  // namespace sketchmul
