#include "sketchmul/cur.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>
#include <numeric>

#include "core/names.hpp"
#include "engine/algebra.hpp"
#include "estimators/draw.hpp"
#include "estimators/rescaling.hpp"
#include "factor/triangular.hpp"
#include "kernels/blas.hpp"
#include "sketchmul/product.hpp"
#include "sketchmul/svd.hpp"
#include "source/mapped_matrix.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 3> cur_method_names = {"auto", "length_squared", "leverage"};

// Pivots need only a sketch of the singular vectors, which the choice then replaces. Sparse input
// takes more steps, since it starts from random directions. All five figures are choices.
constexpr double accuracy_for_pivots = 0.05;
constexpr Index dense_steps_for_pivots = 1;
constexpr Index sparse_steps_for_pivots = 3;
constexpr double accuracy_for_leverage = 1e-3;
constexpr Index steps_for_leverage = 10;

void check_count(Index count, std::string_view name, std::optional<Index> most) {
  require_count(count, name);
  if (most && count > *most) {
    throw ArgumentError(fmt::format("{0} is {1}, but A has only {2} {0}", name, count, *most));
  }
}

void check_options(const CurOptions& options, Index rows, Index cols) {
  require_entries(rows, cols);
  const bool repeats = options.method == CurMethod::length_squared;
  check_count(options.columns, "columns", repeats ? std::nullopt : std::optional(cols));
  check_count(options.rows, "rows", repeats ? std::nullopt : std::optional(rows));
  if (options.rank && options.method != CurMethod::leverage) {
    throw ArgumentError("rank can be chosen only for the method leverage");
  }
}

struct Choice {
  Selection columns;
  Selection rows;
  double norm = 0;  ///< ‖A‖
};

Selection unscaled(std::vector<Index> indices) {
  std::vector<double> ones(indices.size(), 1);
  return {std::move(indices), std::move(ones)};
}

/// `vectors` has a singular vector in each row. If they are fewer than `count`, further rounds
/// pivot among the columns that are left.
Selection by_pivoting(Context& context, MatrixView<const double> vectors, Index count) {
  std::vector<Index> candidates(vectors.cols);
  std::iota(candidates.begin(), candidates.end(), 0);
  std::vector<Index> chosen;
  while (std::ssize(chosen) < count) {
    Matrix<double> rest(std::min(vectors.rows, count - std::ssize(chosen)), std::ssize(candidates));
    for_each_row(context, rest.cols(), rest.rows(), [&](Index j) {
      for (Index i = 0; i < rest.rows(); ++i) rest(i, j) = vectors(i, candidates[j]);
    });
    for (const Index j : pivot_columns(std::move(rest))) {
      chosen.push_back(std::exchange(candidates[j], -1));
    }
    std::erase(candidates, -1);
  }
  return unscaled(std::move(chosen));
}

/// Successive draws without replacement: the first to finish of exponential clocks that run at the
/// rates of the scores.
Selection by_leverage(MatrixView<const double> vectors, Index count, const RandomStream& stream) {
  const std::vector<double> lengths = column_norms(vectors);
  std::vector<std::pair<double, Index>> clocks(vectors.cols);
  for (Index j = 0; j < vectors.cols; ++j) {
    clocks[j] = {lengths[j] * lengths[j] / std::log(stream.uniform(j)), j};
  }
  std::partial_sort(clocks.begin(), clocks.begin() + count, clocks.end());
  std::vector<Index> chosen(count);
  for (Index t = 0; t < count; ++t) chosen[t] = clocks[t].second;
  return unscaled(std::move(chosen));
}

template <class T>
Choice choose_by_vectors(Context& context, const Operand<T>& a, const CurOptions& options,
                         std::uint64_t seed) {
  const bool pivots = options.method == CurMethod::automatic;
  const auto [fewer, more] = std::minmax(options.columns, options.rows);
  const Index rank =
      options.rank.value_or(std::min({pivots ? more : ceil_div(fewer, 2), a.rows(), a.cols()}));
  const Index pivot_steps = a.sparse() ? sparse_steps_for_pivots : dense_steps_for_pivots;
  const Svd<T> leading = svd(a, {.rank = rank,
                                 .accuracy = pivots ? accuracy_for_pivots : accuracy_for_leverage,
                                 .max_iterations = pivots ? pivot_steps : steps_for_leverage,
                                 .rng = seed,
                                 .threads = options.threads,
                                 .progress = options.progress});
  const Matrix<double> right(leading.vt.view());
  const Matrix<double> left(leading.u.view());
  if (pivots) {
    return {by_pivoting(context, right.view(), options.columns),
            by_pivoting(context, left.view().transposed(), options.rows), leading.report.norm};
  }
  return {by_leverage(right.view(), options.columns, {seed, Purpose::draw, 1}),
          by_leverage(left.view().transposed(), options.rows, {seed, Purpose::draw, 2}),
          leading.report.norm};
}

template <class T>
Choice choose_by_length(Context& context, const Source<T>& columns, const Source<T>& rows,
                        const CurOptions& options, std::uint64_t seed) {
  const std::vector<double> across = term_norms(context, rows);
  const std::vector<double> down = term_norms(context, columns);
  return {
      draw_terms(context, in_proportion(down, down), options.columns, {seed, Purpose::draw, 1}),
      draw_terms(context, in_proportion(across, across), options.rows, {seed, Purpose::draw, 2}),
      norm_of(row_major(across.data(), 1, std::ssize(across)))};
}

template <class T>
Matrix<double> widened(const OwnedMatrix<T>& matrix, double scale) {
  const auto source = make_source(Multiple(as_operand(matrix), scale).operand(), {});
  Tile<T> scratch;
  return Matrix<double>(source->read({0, source->terms()}, scratch));
}

/// Orthonormal rows that span the given ones: basis = combinations·rows.
struct Span {
  Matrix<double> basis;
  Matrix<double> combinations;
};

/// A direction of relative size τ adds an error of τ if it is dropped, and of ε/τ through the
/// rounding of U if it is kept, so the line is drawn near √ε. Its size is relative to the columns
/// that it is made of, whose units may be far smaller than those of the others.
Span span_of(Context& context, Matrix<double> rows, double epsilon) {
  std::vector<double> scales(rows.rows());
  for (Index i = 0; i < rows.rows(); ++i) {
    const double length = norm_of(rows.view().row_range(i, 1));
    scales[i] = length > std::numeric_limits<double>::min() ? 1 / length : 0;
  }
  if (std::ranges::max(scales) == 0 && norm_of(rows.view()) > 0) {
    throw RangeError("U overflows: A is too close to zero");
  }
  scale_rows(rows.view(), scales);
  const SingularSystem svd = wide_singular_system(context, rows.view());
  const double largest = svd.values.front();
  const double share = std::sqrt(epsilon) / 8;
  const std::vector<double> lengths =
      svd.values.back() > share * largest ? std::vector<double>() : column_norms(rows.view());
  std::vector<Index> kept;
  for (Index k = 0; k < std::ssize(svd.values); ++k) {
    const double magnitude = std::min(largest, magnitude_along(&svd.right(k, 0), lengths));
    const double least = std::max(share * magnitude, 64 * entry_rounding<double> * largest);
    if (svd.values[k] > least) kept.push_back(k);
  }
  const Index rank = std::ssize(kept);
  Span span{Matrix<double>(rank, rows.cols()), Matrix<double>(rank, rows.rows())};
  for (Index t = 0; t < rank; ++t) {
    std::copy_n(&svd.right(kept[t], 0), rows.cols(), &span.basis(t, 0));
    for (Index i = 0; i < rows.rows(); ++i) {
      span.combinations(t, i) = svd.left(i, kept[t]) * scales[i] / svd.values[kept[t]];
    }
  }
  return span;
}

/// With Q = K·R, the published SᵀRᵀ(RRᵀ)⁺ is SᵀQᵀK.
Matrix<double> published_middle(Context& context, const Selection& columns, const Span& rows) {
  Matrix<double> picked(std::ssize(columns.indices), rows.basis.rows());
  for (Index t = 0; t < picked.rows(); ++t) {
    for (Index k = 0; k < picked.cols(); ++k) {
      picked(t, k) = columns.scales[t] * rows.basis(k, columns.indices[t]);
    }
  }
  return times(context, picked.view(), rows.combinations.view());
}

/// C⁺AR⁺, given A·Qᵀ for the basis Q of the rows.
Matrix<double> best_middle(Context& context, const Span& columns, MatrixView<const double> image,
                           const Span& rows) {
  const Matrix<double> core = times(context, columns.basis.view(), image);
  const Matrix<double> half = times(context, columns.combinations.view().transposed(), core.view());
  return times(context, half.view(), rows.combinations.view());
}

/// Fills in U, the basis of the rows and the error, with one pass over the rows of scale·A.
template <class T>
void complete(Context& context, const Source<T>& rows, double scale, const Selection& selection,
              bool best, Cur<T>& result) {
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  const Matrix<double> c = widened(result.c_columns, scale);
  const Matrix<double> r = widened(result.r_rows, scale);
  const Span row_span = span_of(context, r, epsilon);
  result.row_basis = Matrix<T>(row_span.basis.view());

  const Index rank = best ? row_span.basis.rows() : 0;
  Matrix<double> directions(rank + error_probes, r.cols());
  const MatrixView<double> omega = directions.view().row_range(rank, error_probes);
  copy(row_span.basis.view().row_range(0, rank), directions.view());
  RandomStream(result.report.seed, Purpose::probe).fill_normal(0, omega);
  Matrix<double> image(rows.terms(), directions.rows());
  context.stage("multiplying");
  MappedMatrix<T>(rows).for_each_product(
      context, Matrix<T>(directions.view()).view(), [&](Range some, MatrixView<T> product) {
        copy(product, image.view().row_range(some.first, some.count));
      });
  if (!std::isfinite(mirror_and_measure(context, image.view(), false))) refuse_overflow(sizeof(T));

  Matrix<double> u = best ? best_middle(context, span_of(context, c, epsilon),
                                        image.view().block(0, 0, c.cols(), rank), row_span)
                          : published_middle(context, selection, row_span);
  scale_rows(u.view(), std::vector(u.rows(), scale));
  if (!(norm_of(u.view()) < std::numeric_limits<T>::max())) {
    throw DataError("U overflows: A is too close to zero, or its entries differ too widely");
  }
  result.u = Matrix<T>(u.view());

  // E‖(A − CUR)·ω‖² = ‖A − CUR‖², for U as it was rounded.
  const Matrix<double> inner = times(context, Matrix<double>(result.u.view()).view(),
                                     times(context, r.view(), omega.transposed()).view());
  const MatrixView<double> error = image.view().block(0, rank, c.cols(), error_probes);
  multiply<double>(context, c.view().transposed(), inner.view(), error, -1 / scale, 1);
  result.report.error = norm_of(error) / std::sqrt(error_probes);
}

template <class T>
Cur<T> decompose(const Operand<T>& a, const CurOptions& options) {
  check_options(options, a.rows(), a.cols());
  const SerialBlas serial;
  Context context(options.threads, options.progress);
  const std::uint64_t seed = resolve_seed(options.rng);
  const bool published = options.method == CurMethod::length_squared;
  return within_range(context, a, [&](double scale) {
    const Multiple multiple(a, scale);
    const Operand<T> x = multiple.operand();
    const auto rows = make_source(x, {"A"});
    const Choice choice =
        published ? choose_by_length(context, *make_source(x, {"A", true}), *rows, options, seed)
                  : choose_by_vectors(context, x, options, seed);
    Cur<T> result{
        .c_columns = take_terms(context, *make_source(a, {"A", true}), choice.columns),
        .r_rows = take_terms(context, scale == 1 ? *rows : *make_source(a, {"A"}), choice.rows),
        .column_indices = choice.columns.indices,
        .row_indices = choice.rows.indices,
        .column_scales = choice.columns.scales,
        .row_scales = choice.rows.scales,
        .report = {.seed = seed}};
    complete(context, *rows, scale, choice.columns, !published, result);
    result.report.relative_error = choice.norm > 0 ? result.report.error / choice.norm : 0;
    result.report.error /= scale;
    result.report.seconds = context.seconds();
    return result;
  });
}

}  // namespace

std::string_view to_string(CurMethod method) {
  return cur_method_names.at(static_cast<std::size_t>(method));
}

CurMethod parse_cur_method(std::string_view name) {
  return parse_name<CurMethod>(cur_method_names, name, "method");
}

template <class T>
Matrix<T> Cur<T>::apply(const Operand<T>& x, std::optional<int> threads) const {
  const Options exact{.threads = threads};
  return matmul(c(), matmul(u, matmul(r(), x, exact).value, exact).value, exact).value;
}

template <class T>
Matrix<T> Cur<T>::project(const Operand<T>& x, std::optional<int> threads) const {
  const Options exact{.threads = threads};
  return matmul(row_basis.view().transposed(), matmul(row_basis, x, exact).value, exact).value;
}

Cur<float> cur(const Operand<float>& a, const CurOptions& options) {
  return decompose(a, options);
}

Cur<double> cur(const Operand<double>& a, const CurOptions& options) {
  return decompose(a, options);
}

SKETCHMUL_INSTANTIATE_TYPE(struct Cur);

}  // namespace sketchmul
