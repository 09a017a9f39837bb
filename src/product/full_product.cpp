#include "product/full_product.hpp"

#include <fmt/format.h>

#include "bounds/rounding.hpp"
#include "gemm/multiply.hpp"
#include "product/correlation.hpp"
#include "sketchmul/error.hpp"
#include "steps/columns.hpp"
#include "steps/inspect.hpp"
#include "steps/partial_sum.hpp"

namespace sketchmul {
namespace {

template <class T>
double trace(MatrixView<T> square) {
  double sum = 0;
  for (Index i = 0; i < square.rows; ++i) sum += square(i, i);
  return sum;
}

/// What a pass over all the terms found beside their sum.
struct Sums {
  double mass = 0;       ///< With the problem's factor.
  Matrix<double> means;  ///< Of the left columns, then of the right, if the problem is centred.
};

template <class T>
Sums sum_terms(Call& call, const Problem<T>& problem, MatrixView<T> out, Summation how,
               Probes<T>* probes = nullptr) {
  how.with_column_sums = problem.centred;
  call.context.stage("multiplying");
  TermTotals totals = run_sum<T>(call.context, {problem}, SumTerms<T>{how}, {out});
  ++call.passes;
  if (probes != nullptr) probes->add(totals.probed, problem.factor);
  Sums sums{how.with_mass ? totals.mass * problem.factor : trace(out),
            std::move(totals.column_sums)};
  for (Index j = 0; j < sums.means.size(); ++j)
    sums.means(0, j) /= static_cast<double>(problem.shape().terms);
  return sums;
}

/// Subtracts n·(mean a)(mean b)ᵀ, and returns its norm.
template <class T>
double subtract_means(Context& context, const Problem<T>& problem, const Matrix<double>& means,
                      MatrixView<T> out, Probes<T>* probes = nullptr) {
  const ProductShape shape = problem.shape();
  const Matrix<T> row(means.view());
  const Panel<const T> term{row.view().block(0, 0, 1, shape.rows),
                            row.view().block(0, row.cols() - shape.cols, 1, shape.cols)};
  const double factor = problem.factor * static_cast<double>(shape.terms);
  multiply(context, PanelLoader<T>{{1, shape.rows, shape.cols, shape.symmetric}, {}, term}, out,
           {-factor, 1});
  if (probes != nullptr) probes->add(term, -factor);
  return factor * mass_of(term);
}

template <class T>
void move_shifts(Problem<T>& problem, const Matrix<double>& means) {
  const double* mean = means.data();
  for (Side<T>& side : problem.sides) {
    for (Index j = 0; j < side.source->width(); ++j) {
      side.map.shift()[j] += static_cast<T>(*mean++ / side.map.scale()[j]);
    }
  }
}

template <class T>
Estimate multiply_all(Call& call, Problem<T>& problem, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  Sums sums = sum_terms(call, problem, out, {.with_mass = !shape.symmetric});
  // A trace this small may have lost terms to underflow.
  if (shape.symmetric && sums.mass < std::numeric_limits<T>::min()) {
    sums = sum_terms(call, problem, out, {.with_mass = true});
  }
  double removed = 0;
  if (problem.centred) {
    removed = subtract_means(call.context, problem, sums.means, out);
    if (removed > 0.75 * sums.mass) {  // The shift missed the mean, which cost digits.
      move_shifts(problem, sums.means);
      sums = sum_terms(call, problem, out, {.with_mass = true});
      removed = subtract_means(call.context, problem, sums.means, out);
    }
  }
  const double norm = mirror_and_measure(call.context, out, shape.symmetric);
  const double mass =
      std::isnan(sums.mass) ? sums.mass : std::min(sums.mass, std::numeric_limits<double>::max());
  return {Method::exact, norm, rounding_allowance<T>(shape, norm + removed, mass), shape.terms};
}

/// For a thin product, which memory limits, the width of a strip of its long side that can be
/// weighed, multiplied and measured while it is in cache. Zero for any other product.
template <class T>
Index strip_width(const Problem<T>& problem, std::size_t long_side) {
  const ProductShape shape = problem.shape();
  const MatrixView<const T>* view = problem.sides[long_side].source->dense();
  const Index thin = std::min(shape.rows, shape.cols);
  const bool in_memory = view != nullptr && problem.sides[1 - long_side].source->dense() != nullptr;
  if (!in_memory || thin > 256 || thin * shape.terms > (Index{1} << 22U)) return 0;
  if (view->row_stride != 1 && shape.terms > 256) return 0;
  const Index width = std::max(
      terms_per_block<T>(std::min<Index>(shape.terms, 1024) + thin, Index{384} << 10U), 2 * thin);
  return view->cols >= 8 * width ? width : 0;
}

template <class T>
Estimate multiply_by_strips(Call& call, const Problem<T>& problem, MatrixView<T> out,
                            std::size_t long_side, Index width) {
  const MatrixView<const T> view = *problem.sides[long_side].source->dense();
  const Range all{0, view.cols};
  std::vector<Estimate> strips(all.pieces(width));
  call.context.stage("multiplying");
  call.context.for_each(std::ssize(strips), [&](Index task, int /*worker*/) {
    const Range piece = all.piece(task, width);
    const auto source = make_source<T>(view.block(0, piece.first, view.rows, piece.count), {});
    Problem<T> strip = problem;
    strip.sides[long_side].source = source.get();
    Context alone(1);
    Call inner{alone};
    const ResultTile tile =
        long_side == 0 ? ResultTile{piece, {0, out.cols}} : ResultTile{{0, out.rows}, piece};
    strips[task] = multiply_all(inner, strip, tile.of(out));
  });
  ++call.passes;
  Estimate whole{.samples = view.rows};
  for (const Estimate& strip : strips) {
    if (!std::isfinite(strip.norm) || std::isnan(strip.error_bound)) return strip;
    whole.norm = std::min(std::hypot(whole.norm, strip.norm), std::numeric_limits<double>::max());
    whole.error_bound = std::hypot(whole.error_bound, strip.error_bound);
  }
  return whole;
}

}  // namespace

template <class T>
Estimate exact_product(Call& call, const Problem<T>& problem, MatrixView<T> out) {
  if (out.empty()) return {.samples = problem.shape().terms};
  Problem<T> shifted = problem;
  if (problem.centred && !problem.mapped) centre_roughly(call.context, shifted);
  const std::size_t long_side = out.rows >= out.cols ? 0 : 1;
  const Index width =
      shifted.mapped || problem.sides.size() == 1 ? 0 : strip_width(problem, long_side);
  Estimate estimate = width > 0 ? multiply_by_strips(call, problem, out, long_side, width)
                                : multiply_all(call, shifted, out);
  if (!std::isfinite(estimate.norm) || std::isnan(estimate.error_bound)) {
    require_finite(call.context, problem);
    throw DataError(fmt::format("the product overflows float{}; scale the input down{}",
                                8 * sizeof(T), sizeof(T) == 4 ? ", or use float64" : ""));
  }
  if (problem.unit_diagonal) {
    estimate.error_bound += rescaling_change<T>(call.context, out, shifted.sides[0].map.scale());
  }
  return estimate;
}

template <class T>
Estimate narrow_product(Call& call, const Problem<T>& problem, MatrixView<T> out,
                        Arithmetic arithmetic, Risk risk) {
  const ProductShape shape = problem.shape();
  const Summation how{!shape.symmetric, false, arithmetic, call.seed, call.narrow_attempts++};
  Probes<T> probes(shape, arithmetic, how.seed, how.attempt);
  const Sums sums = sum_terms(call, problem, out, how, &probes);
  const double removed =
      problem.centred ? subtract_means(call.context, problem, sums.means, out, &probes) : 0;
  if (!probes.finite()) require_finite(call.context, problem);
  const double norm = mirror_and_measure(call.context, out, shape.symmetric);
  // The probes' own sums are rounded too.
  double bound = probes.bound(call.context, out, std::move(risk)) +
                 2 * rounding_allowance<T>(shape, norm + removed, sums.mass);
  if (problem.unit_diagonal)
    bound += rescaling_change<T>(call.context, out, problem.sides[0].map.scale());
  // Terms that all vanished leave nothing for the probes to see.
  if (!(sums.mass > 0 && std::isfinite(norm) && bound >= 0))
    bound = std::numeric_limits<double>::infinity();
  return {Method::narrow, norm, bound, shape.terms, 0, 1, arithmetic.precision};
}

template Estimate narrow_product(Call&, const Problem<float>&, MatrixView<float>, Arithmetic, Risk);
template Estimate narrow_product(Call&, const Problem<double>&, MatrixView<double>, Arithmetic,
                                 Risk);
template Estimate exact_product(Call&, const Problem<float>&, MatrixView<float>);
template Estimate exact_product(Call&, const Problem<double>&, MatrixView<double>);

}  // namespace sketchmul
