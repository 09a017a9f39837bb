#include "source/projection.hpp"

#include <cmath>
#include <numeric>

#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

template <class T>
struct BlockTotals {
  std::vector<Tile<T>> moments;
  Matrix<double> overlap;
};

template <class T>
struct Workspace {
  FusedPass<T> pass;
  Tile<T> scratch[2];
};

/// Long enough that merging its totals costs little, and short enough to share out and to cancel.
template <class T>
Index block_length(std::span<const Side<T>> sides) {
  Index width = 0;
  for (const Side<T>& side : sides) width += side.source->width();
  const Index bytes = Index{sides.front().source->dense() != nullptr ? 32 : 8} << 20U;
  const Index longest = std::min<Index>(terms_per_block<T>(width, bytes), longest_pass_block);
  return round_up(std::clamp<Index>(sides.front().source->terms() / 8, 1, longest), 128);
}

template <class T>
void find_overlap(MatrixView<const T> left, MatrixView<const T> right, Matrix<double>& overlap) {
  overlap = Matrix<double>::zeros(left.cols, right.cols);
  Matrix<T> part(left.cols, right.cols);
  const Range terms{0, left.rows};
  for (Index i = 0; i < terms.pieces(column_run); ++i) {
    const Range piece = terms.piece(i, column_run);
    gemm(part.view(), left.row_range(piece.first, piece.count).transposed(),
         right.row_range(piece.first, piece.count));
    add_to<T>(overlap.view(), part.view());
  }
}

template <class T>
void project_block(std::span<const Side<T>> sides, std::span<const Basis<T>> bases, Range terms,
                   Workspace<T>& workspace, Projection<T>& result, BlockTotals<T>& totals) {
  const Index directions = bases.front().size();
  const bool with_sums = result.overlap.rows() > directions;
  const auto coordinates = [&](SideProjection<T>& side) {
    return side.coordinates.view().row_range(terms.first, terms.count);
  };
  FusedOperand<T> operands[2];
  for (std::size_t s = 0; s < sides.size(); ++s) {
    const MatrixView<T> y = coordinates(result.sides[s]);
    if (with_sums) fill(y.block(0, directions, y.rows, 1), 1);
    totals.moments[s].clear();
    operands[s] = {sides[s].source->read(terms, workspace.scratch[s]),
                   &sides[s].map,
                   &bases[s],
                   &result.sides[s].squared_norms(terms.first, 0),
                   y.block(0, 0, y.rows, directions),
                   coordinates(result.sides[sides.size() - 1 - s]).block(0, 0, y.rows, directions),
                   totals.moments[s].top(directions),
                   with_sums ? totals.moments[s].row(directions) : nullptr};
  }
  workspace.pass({operands, sides.size()});
  find_overlap<T>(coordinates(result.sides.front()), coordinates(result.sides.back()),
                  totals.overlap);
}

}  // namespace

template <class T>
bool Projection<T>::finite() const {
  const auto is_finite = [](const Matrix<double>& m) {
    return std::isfinite(sum_of_squares<double>(m.view()));
  };
  return is_finite(overlap) && std::all_of(sides.begin(), sides.end(), [&](const auto& side) {
           return std::isfinite(side.sum_of_squares) && is_finite(side.moments);
         });
}

template <class T>
Projection<T> project(Context& context, std::span<const Side<T>> sides,
                      std::span<const Basis<T>> bases, bool with_sums) {
  const SerialBlas serial;
  const Range terms{0, sides.front().source->terms()};
  const Index columns = bases.front().size() + (with_sums ? 1 : 0);
  Projection<T> result{{}, Matrix<double>::zeros(columns, columns)};
  for (const Side<T>& side : sides) {
    result.sides.push_back({Matrix<T>(terms.count, 1), Matrix<T>(terms.count, columns),
                            Matrix<double>::zeros(columns, side.source->width())});
  }
  const Index block = block_length(sides);
  std::vector<Workspace<T>> workspaces(context.threads());
  reduce_in_order(
      context, terms.pieces(block),
      [&] {
        BlockTotals<T> totals;
        for (const Side<T>& side : sides)
          totals.moments.emplace_back(columns, side.source->width());
        return totals;
      },
      [&](Index task, BlockTotals<T>& totals, int worker) {
        project_block(sides, bases, terms.piece(task, block), workspaces[worker], result, totals);
      },
      [&](Index task, const BlockTotals<T>& totals) {
        const Range piece = terms.piece(task, block);
        add_to<double>(result.overlap.view(), totals.overlap.view());
        for (std::size_t s = 0; s < sides.size(); ++s) {
          SideProjection<T>& side = result.sides[s];
          add_to<T>(side.moments.view(), totals.moments[s].view());
          const T* squares = side.squared_norms.data() + piece.first;
          side.sum_of_squares += std::accumulate(squares, squares + piece.count, 0.0);
        }
      });
  return result;
}

template <class T>
Projection<T> project(Context& context, ConstView<T> rows, ConstView<T> directions) {
  const auto source = make_source<T>(rows, {});
  const Side<T> side{source.get(), ColumnMap<T>(rows.cols)};
  const Basis<T> basis(directions);
  return project<T>(context, {&side, 1}, {&basis, 1}, false);
}

SKETCHMUL_INSTANTIATE_TYPE(struct Projection);
template Projection<float> project(Context&, std::span<const Side<float>>,
                                   std::span<const Basis<float>>, bool);
template Projection<double> project(Context&, std::span<const Side<double>>,
                                    std::span<const Basis<double>>, bool);
template Projection<float> project<float>(Context&, ConstView<float>, ConstView<float>);
template Projection<double> project<double>(Context&, ConstView<double>, ConstView<double>);

}  // namespace sketchmul
