#include "factor/leverage.hpp"

#include <cmath>

#include "core/random.hpp"
#include "engine/multiply.hpp"
#include "estimators/sketch/apply.hpp"
#include "factor/triangular.hpp"
#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"
#include "kernels/sparse_rows.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/norms.hpp"
#include "source/slabs.hpp"
#include "source/view.hpp"

namespace sketchmul {
namespace {

/// The chance that is left for any score to be off by more than a factor of two.
constexpr double failure_rate = 1e-3;

Index sketch_size(Index width) {
  return round_up(4 * width + 1024, 8);
}

/// With a Gaussian sketch, an estimate over its true score is an F(columns, freedom) variable. This
/// is Chernoff's bound on its tail beyond `ratio`, on either side of 1.
double tail_bound(double ratio, double columns, double freedom) {
  const double both = columns + freedom;
  return std::exp(columns / 2 * std::log(ratio) +
                  both / 2 * std::log(both / (columns * ratio + freedom)));
}

/// The columns of G that keep all the scores within a factor of two; `rank` if no fewer do.
Index projection_columns(Index terms, Index size, Index rank) {
  const auto freedom = static_cast<double>(size - rank + 1);
  for (Index columns = 16; columns < rank; columns += 16) {
    const auto k = static_cast<double>(columns);
    const double each = tail_bound(0.5, k, freedom) + tail_bound(2, k, freedom);
    if (each * static_cast<double>(terms) <= failure_rate) return columns;
  }
  return rank;
}

template <class T>
void project_sparse(const SparseMatrix<T>& x, Range rows, MatrixView<const T> w, Tile<T>& product) {
  product.clear();
  for (Index i = rows.first; i < rows.end(); ++i) {
    const Range entries{x.offsets[i], x.offsets[i + 1] - x.offsets[i]};
    add_sparse_times_dense<T>(product.row(i - rows.first), x, entries, w);
  }
}

/// The squared row norms of X·W.
template <class T>
std::vector<T> projected_squares(Context& context, const Source<T>& source, ConstView<T> w) {
  require_memory(source.terms(), 2, sizeof(T));
  std::vector<T> squares(source.terms());
  if (w.empty()) return squares;
  const Range terms{0, source.terms()};
  const Index block = std::clamp<Index>((Index{1} << 32U) / (w.rows * w.cols), 64, 2048);
  const SerialBlas serial;
  PerWorker<Tile<T>> scratch(context, [] { return Tile<T>(); });
  PerWorker<Tile<T>> products(context,
                              [&] { return Tile<T>(std::min(block, terms.count), w.cols); });
  context.stage("scoring");
  context.for_each(terms.pieces(block), [&](Index task, int worker) {
    const Range piece = terms.piece(task, block);
    if (source.sparse()) {
      project_sparse(*source.sparse(), piece, w, products[worker]);
    } else {
      gemm<T>(products[worker].top(piece.count), source.read(piece, scratch[worker]), w);
    }
    squared_row_norms<T>(products[worker].top(piece.count), &squares[piece.first]);
  });
  return squares;
}

template <class T, class Squares>
std::vector<T> to_scores(const Squares& squares, const SourceName& name) {
  std::vector<T> scores(squares.size());
  for (std::size_t k = 0; k < scores.size(); ++k) {
    if (!std::isfinite(squares[k])) {
      throw DataError("a column of " + name.matrix + " is too close to zero to be scaled");
    }
    scores[k] = static_cast<T>(std::min<double>(squares[k], 1));
  }
  return scores;
}

/// With fewer terms than columns, Xᵀ = QR has the smaller triangle, and the columns of X span what
/// the rows of R do. They are taken at unit length, so that their units do not matter.
template <class T>
LeverageScores<T> wide_leverage(Context& context, const Source<T>& source) {
  const SourceName name{source.name().matrix, true};
  Tile<T> scratch;
  const auto columns = source.sparse()
                           ? make_source<T>(*source.sparse(), name)
                           : make_source<T>(source.read({0, source.terms()}, scratch), name);
  // In two steps, since the inverse of a tiny length overflows.
  std::vector<double> halves = term_norms(context, *columns);
  for (double& half : halves) half = half > 0 ? 1 / std::sqrt(half) : 0;
  const auto halfway = view_of<double>(*columns, {halves});
  const auto units = view_of<double>(*halfway, {halves});
  const SingularSystem svd = singular_system(triangular_factor(context, *units).view());
  const RankRule rule(entry_rounding<T>, source.terms(), source.width());
  std::vector<double> squares(source.terms());
  Index rank = 0;
  for (; rank < source.terms() && svd.values[rank] > rule.tolerance; ++rank) {
    for (Index k = 0; k < source.terms(); ++k) squares[k] += std::pow(svd.right(rank, k), 2);
  }
  return {to_scores<T>(squares, source.name()), rank, true};
}

/// W·G, scaled so that the estimates are centred: the inverse of a sketch's Gram matrix overstates
/// that of the data by size/(size − rank).
template <class T>
Matrix<T> thinned(Context& context, Matrix<double> w, Index terms, Index size, std::uint64_t seed) {
  const Index rank = w.cols();
  const Index columns = projection_columns(terms, size, rank);
  double variance = static_cast<double>(size - rank) / static_cast<double>(size);
  if (columns < rank) {
    Matrix<double> gaussian(rank, columns);
    RandomStream(seed, Purpose::leverage).fill_normal(0, gaussian.view());
    Matrix<double> thin(w.rows(), columns);
    multiply<double>(context, w.view(), gaussian.view(), thin.view());
    w = std::move(thin);
    variance /= static_cast<double>(columns);
  }
  for (Index i = 0; i < w.size(); ++i) w.data()[i] *= std::sqrt(variance);
  return Matrix<T>(w.view());
}

/// The squared row norms of X·R⁻¹·G, where R is the triangle of a sketch of X and G is thin and
/// Gaussian. X holds numbers that were rounded to `T`, and the work is done in `Work`.
template <class T, class Work>
LeverageScores<T> sketched_leverage(Context& context, const Source<Work>& source,
                                    std::uint64_t seed) {
  const Index size = sketch_size(source.width());
  const Sketch sketch(SketchKind::sparse_sign, {.size = size, .rng = seed});
  const Matrix<double> triangle = triangular_factor(
      context, *make_source<Work>(apply_sketch(context, sketch, source), {source.name().matrix}));
  // Sums in float32 round far more than the entries did. Only float64 can tell a direction below
  // that from noise.
  constexpr bool single = std::is_same_v<Work, float>;
  const double rounding = single ? 64 * entry_rounding<T> : entry_rounding<T>;
  Matrix<double> w = whitening(triangle.view(), {rounding, source.terms(), source.width()});
  const Index rank = w.cols();
  if (single && rank < source.width()) {
    return sketched_leverage<T, double>(context, *source.unrounded(), seed);
  }
  const Matrix<Work> thin = thinned<Work>(context, std::move(w), source.terms(), size, seed);
  return {to_scores<T>(projected_squares<Work>(context, source, thin.view()), source.name()), rank};
}

template <class T>
LeverageScores<T> scores_of(const Operand<T>& x, const LeverageOptions& options) {
  Context context(options.threads, options.progress);
  const auto source = make_source(x, {"X"});
  const std::uint64_t seed = resolve_seed(options.rng);
  const bool sketch_pays = x.rows() > 3 * sketch_size(x.cols()) / 2;
  LeverageScores<T> result = !options.exact && sketch_pays
                                 ? sketched_leverage<T, T>(context, *source, seed)
                                 : exact_leverage(context, *source);
  result.seed = seed;
  return result;
}

}  // namespace

template <class T>
LeverageScores<T> exact_leverage(Context& context, const Source<T>& source) {
  require_finite(context, source);
  if (source.terms() < source.width()) return wide_leverage(context, source);
  const Matrix<double> w = whitening(triangular_factor(context, source).view(),
                                     {entry_rounding<T>, source.terms(), source.width()});
  const std::vector<double> squares =
      projected_squares<double>(context, *source.unrounded(), w.view());
  return {to_scores<T>(squares, source.name()), w.cols(), true};
}

LeverageScores<float> leverage_scores(const Operand<float>& x, const LeverageOptions& options) {
  return scores_of(x, options);
}
LeverageScores<double> leverage_scores(const Operand<double>& x, const LeverageOptions& options) {
  return scores_of(x, options);
}

template LeverageScores<float> exact_leverage(Context&, const Source<float>&);
template LeverageScores<double> exact_leverage(Context&, const Source<double>&);

}  // namespace sketchmul
