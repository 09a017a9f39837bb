#include "sketchmul/leverage.hpp"

#include <cmath>

#include "engine/algebra.hpp"
#include "estimators/rescaling.hpp"
#include "estimators/sketch.hpp"
#include "factor/triangular.hpp"
#include "source/mapped_matrix.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

/// The chance that is left for any score to be off by more than a factor of two.
constexpr double failure_rate = 1e-3;

/// Four rows for each column stretch no direction much, and 1,024 more steady a narrow sketch.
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

/// The squared row norms of X·W.
template <class T>
std::vector<T> projected_squares(Context& context, const Source<T>& source, ConstView<T> w) {
  require_memory(source.terms(), 2, sizeof(T));
  std::vector<T> squares(source.terms());
  context.stage("scoring");
  MappedMatrix<T>(source).for_each_product(context, w.transposed(), [&](Range rows, auto product) {
    squared_row_norms<T>(product, &squares[rows.first]);
  });
  return squares;
}

/// Throws RangeError unless the squares are finite.
template <class T, class Square>
std::vector<T> to_scores(std::vector<Square> squares) {
  for (Square& square : squares) {
    if (!std::isfinite(square)) throw RangeError("a leverage score overflows");
    square = std::min<Square>(square, 1);
  }
  return {squares.begin(), squares.end()};
}

/// With fewer rows than columns, Xᵀ = QR has the smaller triangle, and the columns of X span what
/// the rows of R do. They are taken at unit length, so that their units do not matter.
template <class T>
LeverageScores<T> wide_leverage(Context& context, const Source<double>& columns) {
  std::vector<double> inverses = term_norms(context, columns);
  for (double& length : inverses) length = length > 0 ? 1 / length : 0;
  const auto units = view_of<double>(columns, {inverses});
  const SingularSystem svd = singular_system(triangular_factor(context, *units).view());
  const Index rows = columns.width();
  const Index rank = svd.count_above(RankRule(entry_rounding<T>, rows, columns.terms()).tolerance);
  std::vector<double> squares(rows);
  for (Index i = 0; i < rank; ++i) {
    for (Index k = 0; k < rows; ++k) squares[k] += std::pow(svd.right(i, k), 2);
  }
  return {to_scores<T>(std::move(squares)), rank, true};
}

/// W·G, scaled so that the estimates are centred: the inverse of a sketch's Gram matrix overstates
/// that of the data by size/(size − rank).
template <class T>
Matrix<T> gaussian_projection(Context& context, Matrix<double> w, Index terms, Index size,
                              std::uint64_t seed) {
  const Index rank = w.cols();
  const Index columns = projection_columns(terms, size, rank);
  double variance = static_cast<double>(size - rank) / static_cast<double>(size);
  if (columns < rank) {
    w = times(context, w.view(), normal_matrix({seed, Purpose::leverage}, rank, columns).view());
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
      context, *make_source<Work>(apply_sketch(context, sketch, source), {"X"})->unrounded());
  // Sums in float32 round far more than the entries did. Only float64 can tell a direction below
  // that from noise.
  constexpr bool single = std::is_same_v<Work, float>;
  const double rounding = single ? 64 * entry_rounding<T> : entry_rounding<T>;
  Matrix<double> w = whitening(triangle.view(), {rounding, source.terms(), source.width()});
  const Index rank = w.cols();
  if (single && rank < source.width()) throw RangeError("float32 cannot resolve the rank");
  const Matrix<Work> thin =
      gaussian_projection<Work>(context, std::move(w), source.terms(), size, seed);
  return {to_scores<T>(projected_squares<Work>(context, source, thin.view())), rank};
}

template <class T>
LeverageScores<T> find_scores(Context& context, const Operand<T>& x, bool exact,
                              std::uint64_t seed) {
  const auto source = make_source(x, {"X"});
  const bool sketches = !exact && x.rows() > 3 * sketch_size(x.cols()) / 2;
  try {
    if (sketches) return sketched_leverage<T, T>(context, *source, seed);
  } catch (const DataError&) {  // NOLINT(bugprone-empty-catch): what follows names a NaN.
  }
  // In float64 and with every column near 1, nothing can leave the range.
  std::vector<double> scales = column_maxima(context, *source);
  for (double& largest : scales) largest = unit_scale<double>(largest);
  if (x.rows() < x.cols()) {
    return wide_leverage<T>(context, *view_of<double>(*make_source(x, {"X", true}), {scales}));
  }
  const auto wide = view_of<double>(*source, {.scales = scales});
  if (sketches) return sketched_leverage<T, double>(context, *wide, seed);
  // The squared row norms of X·R⁻¹.
  const Matrix<double> w =
      whitening(triangular_factor(context, *wide).view(), {entry_rounding<T>, x.rows(), x.cols()});
  return {to_scores<T>(projected_squares<double>(context, *wide, w.view())), w.cols(), true};
}

template <class T>
LeverageScores<T> scores_of(const Operand<T>& x, const LeverageOptions& options) {
  Context context(options.threads, options.progress);
  const std::uint64_t seed = resolve_seed(options.rng);
  LeverageScores<T> result = find_scores(context, x, options.exact, seed);
  result.seed = seed;
  return result;
}

}  // namespace

LeverageScores<float> leverage_scores(const Operand<float>& x, const LeverageOptions& options) {
  return scores_of(x, options);
}
LeverageScores<double> leverage_scores(const Operand<double>& x, const LeverageOptions& options) {
  return scores_of(x, options);
}

}  // namespace sketchmul
