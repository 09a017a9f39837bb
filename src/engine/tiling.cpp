#include "engine/tiling.hpp"

namespace sketchmul {
namespace {

constexpr Index alignment = 32;
constexpr Index longest_side = 2048;

Index side_of(Index length, Index parts) {
  return round_up(ceil_div(length, parts), alignment);
}

bool balanced(Index tiles, int threads) {
  return tiles % threads == 0 || tiles >= 8 * threads;
}

std::vector<ResultTile> tile_triangle(Index size, int threads) {
  Index parts = ceil_div(size, longest_side);
  // A grid of g × g holds g² halves of tiles.
  while (threads > 1 && side_of(size, parts) > alignment && !balanced(parts * parts, 2 * threads)) {
    ++parts;
  }
  const Index side = side_of(size, parts);
  const Range all{0, size};
  std::vector<ResultTile> tiles;
  for (Index i = 0; i < all.pieces(side); ++i) {
    for (Index j = i + 1; j < all.pieces(side); ++j) {
      tiles.push_back({all.piece(i, side), all.piece(j, side)});
    }
  }
  for (Index i = all.pieces(side) - 1; i >= 0; --i) {
    tiles.push_back({all.piece(i, side), all.piece(i, side), true});
  }
  return tiles;
}

std::vector<ResultTile> tile_rectangle(Range rows, Range cols, int threads) {
  Index down = 1;
  Index across = 1;
  const auto height = [&] { return side_of(rows.count, down); };
  const auto width = [&] { return side_of(cols.count, across); };
  while (height() * width() > longest_side * longest_side ||
         (!balanced(down * across, threads) && std::max(height(), width()) > alignment)) {
    ++(height() >= width() ? down : across);
  }
  std::vector<ResultTile> tiles;
  // Down first: threads that start on the same rows would each clear the same fresh pages.
  for (Index j = 0; j < cols.pieces(width()); ++j) {
    for (Index i = 0; i < rows.pieces(height()); ++i) {
      tiles.push_back({rows.piece(i, height()), cols.piece(j, width())});
    }
  }
  return tiles;
}

}  // namespace

std::vector<ResultTile> tile_result(const ProductShape& shape, int threads) {
  if (shape.rows == 0 || shape.cols == 0) return {};
  return shape.symmetric ? tile_triangle(shape.rows, threads)
                         : tile_rectangle({0, shape.rows}, {0, shape.cols}, threads);
}

std::vector<ResultTile> tile_by_columns(const ProductShape& shape, int threads, Index strip_width,
                                        Index strips) {
  const Range cols{0, shape.cols};
  const Index all_strips = cols.pieces(strip_width);
  const Index width = ceil_div(all_strips, ceil_div(all_strips, strips)) * strip_width;
  // Enough tiles that no thread waits long for the last.
  const Index wanted = threads == 1 ? 1 : (shape.symmetric ? 24 : 12) * threads;
  const Index down =
      std::max(ceil_div(wanted, cols.pieces(width)), ceil_div(shape.rows, longest_side));
  const Index height = side_of(shape.rows, down);
  std::vector<ResultTile> tiles;
  for (Index j = cols.pieces(width) - 1; j >= 0; --j) {
    const Range across = cols.piece(j, width);
    const Range rows{0, shape.symmetric ? across.end() : shape.rows};
    for (Index i = 0; i < rows.pieces(height); ++i)
      tiles.push_back({rows.piece(i, height), across});
  }
  return tiles;
}

std::vector<ResultTile> tile_by_rows(const ProductShape& shape, int threads, Index unit) {
  constexpr Index tallest = 192;
  constexpr Index longest = 32768;
  const Range rows{0, shape.rows};
  // Enough tiles that no thread waits long for the last.
  const Index wanted = threads == 1 ? 1 : 16 * threads;
  const Index height = std::clamp(shape.rows / wanted / unit, Index{1}, tallest / unit) * unit;
  const Index across = std::max(ceil_div(shape.cols, longest), wanted / 2 / rows.pieces(height));
  const Index width = round_up(ceil_div(shape.cols, across), unit);
  std::vector<ResultTile> tiles;
  for (Index i = 0; i < rows.pieces(height); ++i) {
    const Range band = rows.piece(i, height);
    const Range cols = shape.defined_columns(band.first);
    for (Index j = 0; j < cols.pieces(width); ++j) tiles.push_back({band, cols.piece(j, width)});
  }
  return tiles;
}

}  // namespace sketchmul
