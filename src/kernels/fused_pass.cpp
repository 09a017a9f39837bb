#include "kernels/fused_pass.hpp"

#include <array>
#include <vector>

namespace sketchmul {
namespace {

// The tile shares the second-level cache with V and the moments.
constexpr Index tile_bytes = Index{128} << 10U;
// With more directions than this, mapping a tile once costs less than mapping it for each four.
constexpr Index most_streamed = 16;

struct TileShape {
  Index rows;
  Index cols;
};

/// Whole rows are visited once, which suits a few directions, where memory is the limit. With many,
/// V and the moments no longer fit in cache: tall tiles reuse them, and are loaded twice.
template <class T>
TileShape choose_tile(std::span<const FusedOperand<T>> operands) {
  constexpr Index element = sizeof(T);
  Index width = 0;
  for (const FusedOperand<T>& operand : operands) width += operand.block.cols;
  const Index directions = operands.front().basis->size();
  const Index rows = std::clamp<Index>(tile_bytes / (width * element) / 16 * 16, 16, column_run);
  if ((2 * directions + rows) * width * element <= 4 * tile_bytes) return {rows, width};
  return {48, 3072 / element};
}

/// A column-major block is copied as it is read, a few hundred terms at a time, so that the last
/// cache holds the copy for the moments. Shorter runs would leave memory idle.
template <class T>
Index terms_per_copy(Index width) {
  constexpr Index copy_bytes = Index{3} << 20U;
  return std::clamp<Index>(copy_bytes / (width * Index{sizeof(T)}), 256, 1024);
}

template <class T>
bool has_long_columns(const FusedOperand<T>& operand) {
  return operand.block.col_stride != 1 && operand.block.row_stride == 1 && operand.block.rows >= 64;
}

template <class T>
void move_into(MatrixView<T> total, MatrixView<T> run) {
  for (Index i = 0; i < run.rows; ++i) {
    T* const to = total.row(i);
    T* const from = run.row(i);
#pragma omp simd
    for (Index j = 0; j < run.cols; ++j) {
      to[j] += from[j];
      from[j] = 0;
    }
  }
}

struct Visit {
  std::size_t side;
  Range rows;
  Range cols;
  bool projects;  // The first visit finds Y; the second, once all of Y′ is known, the moments.
  bool loads;
};

template <class T>
std::vector<Visit> schedule(std::span<const FusedOperand<T>> operands, TileShape shape) {
  std::vector<Visit> visits;
  const Range terms{0, operands.front().block.rows};
  for (Index group = 0; group < terms.pieces(shape.rows); ++group) {
    const Range rows = terms.piece(group, shape.rows);
    const std::size_t first = visits.size();
    for (std::size_t side = 0; side < operands.size(); ++side) {
      const Range cols{0, operands[side].block.cols};
      for (Index i = 0; i < cols.pieces(shape.cols); ++i) {
        visits.push_back({side, rows, cols.piece(i, shape.cols), true, true});
      }
    }
    for (std::size_t i = visits.size(); i-- > first;) {
      Visit again = visits[i];
      if (operands[again.side].moments.empty()) continue;
      again.projects = false;
      again.loads = again.cols.end() != operands[again.side].block.cols;
      visits.push_back(again);
    }
  }
  return visits;
}

template <class T>
MatrixView<const T> region_of(const FusedOperand<T>& operand, const Visit& visit) {
  return operand.block.block(visit.rows.first, visit.cols.first, visit.rows.count,
                             visit.cols.count);
}

template <class T>
void load_tile(const FusedOperand<T>& operand, const Visit& visit, MatrixView<T> tile) {
  LoadTotals<T> totals;
  if (visit.projects) {
    totals.squared_norms = operand.squared_norms + visit.rows.first;
    if (operand.column_sums != nullptr) totals.column_sums = operand.column_sums + visit.cols.first;
  }
  load_mapped(region_of(operand, visit), operand.map->columns(visit.cols), tile, totals);
}

}  // namespace

template <class T>
void FusedPass<T>::operator()(std::span<const FusedOperand<T>> operands) {
  if (std::none_of(operands.begin(), operands.end(), has_long_columns<T>)) return by_rows(operands);
  const Range terms{0, operands.front().block.rows};
  Index width = 0;
  for (const FusedOperand<T>& operand : operands)
    width += has_long_columns(operand) ? operand.block.cols : 0;
  const Index length = round_up(ceil_div(terms.count, terms.pieces(terms_per_copy<T>(width))), 16);
  for (Index i = 0; i < terms.pieces(length); ++i) {
    std::vector<FusedOperand<T>> down;
    std::vector<FusedOperand<T>> across;
    for (const FusedOperand<T>& operand : operands) {
      (has_long_columns(operand) ? down : across).push_back(operand.rows(terms.piece(i, length)));
    }
    for (std::size_t s = 0; s < down.size(); ++s) {
      columns_[s].reserve(down[s].block.cols, length);
      find_coordinates_by_columns(down[s], columns_[s]);
    }
    if (!across.empty()) by_rows(across);
    for (std::size_t s = 0; s < down.size(); ++s) add_moments_by_columns(down[s], columns_[s]);
  }
}

template <class T>
void FusedPass<T>::find_coordinates_by_columns(const FusedOperand<T>& operand, Tile<T>& copy) {
  const Index terms = operand.block.rows;
  const Index directions = operand.basis->size();
  // Many directions need many columns at once, to reuse Y.
  const Index width = directions <= 16 ? 16 : 64;
  transposed_.reserve(2 * (directions + 1), terms);
  transposed_.clear();
  const MatrixView<T> total = transposed_.top(directions + 1);
  const MatrixView<T> run = transposed_.view().row_range(directions + 1, directions + 1);
  const Range all{0, operand.block.cols};
  for (Index i = 0; i < all.pieces(width); ++i) {
    const Range cols = all.piece(i, width);
    const MatrixView<T> tile = copy.view().block(cols.first, 0, cols.count, terms);
    load_mapped_columns<T>(
        operand.block.block(0, cols.first, terms, cols.count), operand.map->columns(cols), tile,
        {run.row(directions), operand.column_sums ? operand.column_sums + cols.first : nullptr});
    small_gemm<T>(run.row_range(0, directions),
                  operand.basis->rows().block(0, cols.first, directions, cols.count), tile,
                  Update::add);
    // Each part of these sums has several columns in it, so a run can span more of them.
    if (cols.end() % (2 * row_run) == 0 || cols.end() == all.count) move_into(total, run);
  }
  load<T>(transposed_.top(directions).transposed(), operand.coordinates);
  std::copy_n(transposed_.row(directions), terms, operand.squared_norms);
}

template <class T>
void FusedPass<T>::add_moments_by_columns(const FusedOperand<T>& operand, const Tile<T>& copy) {
  const Index directions = operand.basis->size();
  if (directions == 0) return;
  load<T>(operand.partner.transposed(), transposed_.top(directions));
  add_dots<T>(operand.moments.transposed(),
              copy.view().block(0, 0, operand.block.cols, operand.block.rows),
              transposed_.top(directions), column_run);
}

template <class T>
void FusedPass<T>::by_rows(std::span<const FusedOperand<T>> operands) {
  const Index terms = operands.front().block.rows;
  const bool streams = operands.front().basis->size() <= most_streamed && terms >= 32 &&
                       operands.front().block.col_stride == 1 &&
                       operands.back().block.col_stride == 1;
  if (!streams) return by_tiles(operands);
  const auto part = [&](Range range) {
    return std::array{operands.front().rows(range), operands.back().rows(range)};
  };
  const Index whole = terms - terms % 4;
  stream_rows<T>({part({0, whole}).data(), operands.size()}, streams_);
  if (whole < terms) by_tiles({part({whole, terms - whole}).data(), operands.size()});
}

template <class T>
void FusedPass<T>::by_tiles(std::span<const FusedOperand<T>> operands) {
  const TileShape shape = choose_tile(operands);
  const Index directions = operands.front().basis->size();
  for (std::size_t side = 0; side < operands.size(); ++side) {
    const FusedOperand<T>& operand = operands[side];
    const Index cols = std::min(shape.cols, operand.block.cols);
    if (tiles_[side].rows() != shape.rows || tiles_[side].cols() != cols) {
      tiles_[side] = Tile<T>(shape.rows, cols);
    }
    std::fill_n(operand.squared_norms, operand.block.rows, T{0});
    fill(operand.coordinates, 0);
  }

  for (const Visit& visit : schedule(operands, shape)) {
    const FusedOperand<T>& operand = operands[visit.side];
    const auto tile = tiles_[visit.side].view().block(0, 0, visit.rows.count, visit.cols.count);
    if (visit.loads) load_tile(operand, visit, tile);
    if (directions == 0) continue;
    if (visit.projects) {
      operand.basis->add_coordinates(operand.coordinates.row_range(visit.rows.first, tile.rows),
                                     tile, visit.cols.first);
    } else {
      small_gemm(operand.moments.block(0, visit.cols.first, directions, tile.cols),
                 operand.partner.row_range(visit.rows.first, tile.rows).transposed(), tile,
                 Update::add);
    }
  }
}

SKETCHMUL_INSTANTIATE_TYPE(class FusedPass);

}  // namespace sketchmul
