#include "factor/triangular.hpp"

#include <cmath>

#include "engine/algebra.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "sketchmul/error.hpp"
#include "source/reduce.hpp"
#include "source/slabs.hpp"

// Here triangles and blocks are held transposed, so that their columns are contiguous for LAPACK.
namespace sketchmul {
namespace {

// These figures are choices. So many terms are folded at a time, and so many are one task.
constexpr Index block_terms = 1024;
constexpr Index segment_terms = 16 * block_terms;
// Up to this width the threads take different terms; beyond it, different columns.
constexpr Index widest_narrow = 384;
// The columns that one task reflects.
constexpr Index tile_width = 192;

/// Replaces the triangle by the triangular factor of itself stacked on the block, which is lost.
void fold(Context& context, MatrixView<double> triangle, MatrixView<double> block) {
  const Index panel_width = block.cols > widest_narrow ? 48 : 16;
  const Range columns{0, block.cols};
  const auto below = [&](Range cols) { return block.block(0, cols.first, block.rows, cols.count); };
  for (Index i = 0; i < columns.pieces(panel_width); ++i) {
    const Range panel = columns.piece(i, panel_width);
    const auto above = [&](Range cols) {
      return triangle.block(panel.first, cols.first, panel.count, cols.count);
    };
    const StackedReflections reflections(above(panel), below(panel));
    const Range rest{panel.end(), block.cols - panel.end()};
    const Index tiles = round_up(rest.pieces(tile_width), 2);
    if (tiles == 0) return;
    const Index width = ceil_div(rest.count, tiles);
    context.for_each(rest.pieces(width), [&](Index task, int /*worker*/) {
      reflections.apply(above(rest.piece(task, width)), below(rest.piece(task, width)));
    });
  }
}

/// Folds some rows of [X t] into the triangle.
void fold_rows(Context& context, const Source<double>& x, MatrixView<const double> t, Range rows,
               MatrixView<double> triangle) {
  Tile<double> tile(triangle.cols, std::min(block_terms, rows.count));
  for (Index i = 0; i < rows.pieces(block_terms); ++i) {
    context.part(static_cast<double>(i * block_terms) / static_cast<double>(rows.count));
    const Range piece = rows.piece(i, block_terms);
    const MatrixView<double> block = tile.view().block(0, 0, triangle.cols, piece.count);
    load_columns(context, x, piece, block);
    if (t.cols > 0)
      copy(t.row_range(piece.first, piece.count).transposed(), block.row_range(x.width(), t.cols));
    fold(context, triangle, block.transposed());
  }
}

}  // namespace

Matrix<double> triangular_factor(Context& context, const Source<double>& x,
                                 MatrixView<const double> t, double ridge) {
  const SerialBlas serial;
  const Index width = x.width() + t.cols;
  const Range rows{0, width > 0 ? x.terms() : 0};
  Matrix<double> transpose = Matrix<double>::zeros(width, width);
  for (Index j = 0; j < x.width(); ++j) transpose(j, j) = std::sqrt(ridge);
  context.stage("factoring");
  if (width > widest_narrow) {
    fold_rows(context, x, t, rows, transpose.view().transposed());
  } else {
    reduce_in_order(
        context, rows.pieces(segment_terms), [&] { return Matrix<double>(width, width); },
        [&](Index task, Matrix<double>& part, int /*worker*/) {
          Context alone(1);
          fill(part.view(), 0);
          fold_rows(alone, x, t, rows.piece(task, segment_terms), part.view().transposed());
        },
        [&](Index /*task*/, Matrix<double>& part) {
          Context alone(1);
          fold(alone, transpose.view().transposed(), part.view().transposed());
        });
  }
  if (!std::isfinite(mirror_and_measure(context, transpose.view(), false))) {
    throw DataError("the norm of a column of " + x.name().matrix + " overflows");
  }
  return Matrix<double>(transpose.view().transposed());
}

// Errors of half a unit in every entry have a norm of at most √cols half units. The factorisation
// adds its own, in float64, which are taken as independent.
RankRule::RankRule(double rounding, Index rows, Index cols, std::vector<double> noise)
    : rounding(rounding),
      tolerance(rounding / 2 * std::sqrt(std::max<Index>(cols, 4)) +
                std::numeric_limits<double>::epsilon() *
                    (8 * std::sqrt(std::max<Index>(cols, 32)) + 4 * std::sqrt(rows))),
      noise(std::move(noise)) {}

double magnitude_along(const double* v, std::span<const double> lengths) {
  double sum = 0;
  for (std::size_t j = 0; j < lengths.size(); ++j) sum += std::abs(v[j]) * lengths[j];
  return sum;
}

std::vector<double> RankRule::units(std::vector<double> lengths) const {
  for (std::size_t j = 0; j < noise.size(); ++j) {
    lengths[j] = std::max(lengths[j], noise[j] / tolerance);
  }
  return lengths;
}

void project_out(Context& context, MatrixView<const double> basis, MatrixView<double> rows) {
  // Twice, since the basis is not quite orthonormal.
  for (int repeat = 0; repeat < 2; ++repeat) {
    multiply<double>(context, times(context, rows, basis.transposed()).view(), basis, rows, -1, 1);
  }
}

Matrix<double> whitening(MatrixView<const double> triangle, const RankRule& rule) {
  std::vector<double> units = rule.units(column_norms(triangle));
  std::ranges::replace(units, 0.0, 1.0);
  const auto divide_columns = [](MatrixView<double> matrix, const std::vector<double>& by) {
    for (Index i = 0; i < matrix.rows; ++i) {
      for (Index j = 0; j < matrix.cols; ++j) matrix(i, j) /= by[j];
    }
  };
  Matrix<double> scaled(triangle);
  divide_columns(scaled.view(), units);
  // ‖R⁻¹‖ ≥ 1/σ for every σ, so a small inverse proves full rank without the cost of an SVD.
  Matrix<double> w = scaled;
  if (!(invert_triangle(w.view()) && sum_of_squares<double>(w.view(), rule.tolerance) < 1)) {
    // V·Σ⁻¹ over the singular values above the tolerance.
    const SingularSystem svd = singular_system(scaled.view());
    w = Matrix<double>(svd.right.view().row_range(0, svd.count_above(rule.tolerance)).transposed());
    divide_columns(w.view(), svd.values);
  }
  divide_columns(w.view().transposed(), units);
  return w;
}

}  // namespace sketchmul
