#include "search/packed_rows.hpp"

#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {

PackedRows::PackedRows(const Screen& screen, Index count, BlockSides sides)
    : margin_(screen.frame.margin(screen.plan)),
      operand_(screen.plan.kernel(),
               !sides.right ? PackedOperand::Sides::left
               : sides.left ? PackedOperand::Sides::both
                            : PackedOperand::Sides::right,
               screen.plan.run_length(screen.frame.width())),
      margins_(round_up(count, integer_block), 1),
      offsets_(margins_.size(), std::numeric_limits<float>::lowest() / 2) {
  operand_.reserve(count, screen.plan.runs(screen.frame.width()));
  if (sides.left) boxes_[0].resize(ceil_div(count, integer_block));
  if (sides.right) boxes_[1].resize(ceil_div(count, integer_block));
}

void PackedRows::pack(const Screen& screen, Index first, const PlacedRows& placed) {
  const MatrixView<const float> z = placed.view();
  const auto along = [&](const Matrix<float>& directions) {
    return directions.rows() > 0 ? multiplied<float>(z, directions.view().transposed())
                                 : Matrix<float>(z.rows, 0);
  };
  enclose(first, along(screen.axes).view(), placed.lengths);

  const Matrix<float> projected = along(screen.directions);
  const MatrixView<const float> coordinates = projected.cols() > 0 ? projected.view() : z;
  const Range all{0, coordinates.cols};
  const Index run = screen.plan.run_length(z.cols);
  for (Index r = 0; r < all.pieces(run); ++r) {
    const Range terms = all.piece(r, run);
    operand_.pack<float>(coordinates.transposed().row_range(terms.first, terms.count), r, first);
  }
  for (Index i = 0; i < z.rows; ++i) {
    RowSquares row{placed.lengths[i], placed.lengths[i], 0};
    if (projected.cols() > 0) row.coordinates = sum_of_squares<float>(coordinates.row_range(i, 1));
    for (Index r = 0; r < operand_.runs(); ++r) row.error += operand_.figures(r).errors[first + i];
    // A row that the frame cannot hold passes with every other.
    const bool held = std::isfinite(row.length);
    margins_[first + i] = held ? margin_.of_row(row) : INFINITY;
    offsets_[first + i] = held ? margin_.offset(row.length) : 0;
  }
}

void PackedRows::enclose(Index first, MatrixView<const float> places,
                         std::span<const double> lengths) {
  for (Index i = 0; i < places.rows; ++i) {
    const bool held = std::isfinite(lengths[i]);
    const float ceiling = held ? margin_.ceiling(lengths[i]) : INFINITY;
    const double error = held && places.cols > 0 ? margin_.axis_error(lengths[i]) : 0;
    for (int side = 0; side < 2; ++side) {
      if (boxes_[side].empty()) continue;
      StripBoxes& boxes = boxes_[side][(first + i) / integer_block];
      const auto [strip, place] =
          std::div(static_cast<int>(i % integer_block), static_cast<int>(strip_width(side == 0)));
      boxes.ceilings[strip] = std::max(boxes.ceilings[strip], ceiling);
      for (Index a = 0; a < places.cols; ++a) {
        const auto low = static_cast<float>(places(i, a) - error);
        const auto high = static_cast<float>(places(i, a) + error);
        boxes.low[a][strip] = place == 0 ? low : std::min(boxes.low[a][strip], low);
        boxes.high[a][strip] = place == 0 ? high : std::max(boxes.high[a][strip], high);
      }
    }
  }
}

}  // namespace sketchmul
