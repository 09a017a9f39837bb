#include "kernels/fused_pass.hpp"

#include <vector>

#include "kernels/tile_product.hpp"

namespace sketchmul {
namespace {

// The tile shares the second-level cache with V and the moments.
constexpr Index tile_bytes = Index{128} << 10U;
// Below this many directions, dot products beat a register tile that would be mostly padding.
constexpr Index few_directions = 16;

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
  bool column_major = false;
  for (const FusedOperand<T>& operand : operands) {
    width += operand.block.cols;
    column_major = column_major || operand.block.col_stride != 1;
  }
  const Index directions = operands.front().basis->size();
  // Columns are read in runs of `rows`, which must be long enough to keep memory busy.
  const Index least_rows = column_major ? 112 : 16;
  const Index rows = std::clamp<Index>(tile_bytes / (width * element) / 16 * 16, least_rows, 256);
  const Index budget = (column_major ? 16 : 4) * tile_bytes;
  if ((2 * directions + rows) * width * element <= budget) return {rows, width};
  return {column_major ? 128 : 48, 3072 / element};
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

template <class T>
void project(const FusedOperand<T>& operand, const Visit& visit, MatrixView<const T> tile) {
  if (operand.basis == nullptr) return;
  const Basis<T>& basis = *operand.basis;
  const MatrixView<T> y = operand.coordinates.row_range(visit.rows.first, visit.rows.count);
  if (basis.size() < few_directions) {
    add_dots(y, tile, basis.rows().block(0, visit.cols.first, basis.size(), tile.cols));
  } else {
    combine(y, tile, basis.columns().row_range(visit.cols.first, tile.cols), Update::add);
  }
}

}  // namespace

template <class T>
void FusedPass<T>::operator()(std::span<const FusedOperand<T>> operands) {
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
      project<T>(operand, visit, tile);
    } else {
      const MatrixView<T> partner = operands[operands.size() - 1 - visit.side].coordinates;
      combine(operand.moments.block(0, visit.cols.first, directions, tile.cols),
              partner.row_range(visit.rows.first, tile.rows).transposed(), tile, Update::add);
    }
  }
}

template class FusedPass<float>;
template class FusedPass<double>;

}  // namespace sketchmul
