// Multiplying out every term.
#include "engine/multiply.hpp"
#include "kernels/packed_operand.hpp"
#include "kernels/peaks.hpp"
#include "plan/cost_model.hpp"
#include "product/mean_term.hpp"
#include "product/methods.hpp"
#include "product/sparse_product.hpp"
#include "product/thin_product.hpp"
#include "source/finite.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

/// Shifts that leave a column more than this times its centred squares are moved to the means.
constexpr double most_inflation = 16;

template <class T>
TermTotals sum_terms(Call& call, const Problem<T>& problem, MatrixView<T> out, SumTerms<T> step) {
  step.how.with_column_sums = problem.centred;
  call.context.stage("multiplying");
  ++call.passes;
  return run_sum<T>(call.context, {problem}, step, out);
}

/// The diagonal of a symmetric product gives the sizes of its terms and columns, unless underflow
/// has taken much.
template <class T>
TermTotals sum_and_size_terms(Call& call, const Problem<T>& problem, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  const SumTerms<T> measuring{{.with_column_squares = problem.centred}};
  if (!shape.symmetric) return sum_terms(call, problem, out, measuring);
  TermTotals totals = sum_terms(call, problem, out, {{.with_sizes = false}});
  totals.column_squares = Matrix<double>(1, out.rows);
  double trace = 0;
  for (Index i = 0; i < out.rows; ++i)
    trace += totals.column_squares(0, i) = out(i, i) / problem.factor;
  if (std::min(trace, trace * problem.factor) < underflow<T>(shape))
    return sum_terms(call, problem, out, measuring);
  const double mass = (1.001 + rounding_error<T>(totals.depth)) * trace;
  const double root = std::sqrt(std::min(mass, std::numeric_limits<double>::max()));
  totals.terms.sizes = {mass, root, root};
  return totals;
}

/// The most by which the mapped columns' lengths ‖aᵢ‖‖bⱼ‖ exceed those about their means.
template <class T>
double inflation_of(const Problem<T>& problem, const TermTotals& totals, Index depth) {
  if (!problem.centred) return 1;
  std::vector<double> sizes(totals.column_squares.size());
  for (Index j = 0; j < std::ssize(sizes); ++j) sizes[j] = std::sqrt(totals.column_squares(0, j));
  return (1 + rounding_error<T>(2 * depth)) *
         column_lengths(problem, totals, depth).outer(sizes).entry;
}

template <class T>
Estimate dense_product(Call& call, Problem<T>& problem, MatrixView<T> out) {
  if (problem.centred && !problem.mapped) centre_roughly(call.context, problem);
  const ProductShape shape = problem.shape();
  for (bool again = false;; again = true) {
    std::optional<ThinSum> thin = sum_thin(call, problem, out);
    if (thin && thin->estimate) return *thin->estimate;
    const TermTotals totals =
        thin ? std::move(thin->totals) : sum_and_size_terms(call, problem, out);
    const MeanTerm<T> mean(problem, totals);
    const double mass = totals.terms.sizes.mass;
    const double inflation =
        inflation_of(problem, totals, std::max(totals.depth, column_power_depth));
    mean.move_shifts(problem);
    // Shifts that missed the means cost digits.
    const bool missed = mean.norm() > 0.75 * problem.factor * mass || inflation > most_inflation;
    if (missed && !again && std::isfinite(mean.norm())) continue;
    mean.subtract_from(call.context, out);
    const Index depth = totals.depth + problem.map_roundings + (problem.centred ? 1 : 0);
    ErrorBound bound =
        mean.rounding() + ErrorBound(product_rounding<T>(shape, depth, mass, problem.factor),
                                     rounding_error<T>(depth));
    bound.entry *= inflation;
    return {Method::exact, mirror_and_measure(call.context, out, shape.symmetric), bound,
            shape.terms};
  }
}

/// For each mapped column, the inverse of that part of its length.
template <class T>
std::vector<Tile<T>> outlier_scales(Call& call, const Problem<T>& problem, double part) {
  const bool standardised = !problem.constant_columns.empty() && !problem.weighted;
  const ColumnMoments moments = standardised ? ColumnMoments() : measure_columns(call, problem);
  const double root = std::sqrt(static_cast<double>(problem.shape().terms));
  std::vector<Tile<T>> scales;
  Index at = 0;
  for (const Side<T>& side : problem.sides) {
    T* const row = scales.emplace_back(1, side.source->width()).row(0);
    for (Index j = 0; j < side.source->width(); ++j, ++at) {
      const double size = standardised ? 1
                                       : std::hypot(moments.deviations[at],
                                                    problem.centred ? 0 : moments.means[at]) *
                                             side.map.scale()[j];
      row[j] = static_cast<T>(1 / std::max(part * root * size, limits::least_column_scale));
    }
  }
  return scales;
}

}  // namespace

template <class T>
Estimate exact_product(Call& call, Problem<T>& problem, MatrixView<T> out) {
  const Estimate estimate = problem.sparse_cost < exact_cost(problem.shape())
                                ? sparse_product(call, problem, out)
                                : dense_product(call, problem, out);
  if (std::isfinite(estimate.norm) && !std::isnan(estimate.bound.frobenius)) return estimate;
  require_finite(call.context, problem);
  refuse_overflow(sizeof(T));
}

Estimate in_float64(Call& call, const Problem<float>& problem, MatrixView<float> out) {
  WideProblem wide(problem);
  Matrix<double> value(out.rows, out.cols);
  Estimate estimate = exact_product(call, wide.problem, value.view());
  copy(value.view(), out);
  if (!std::isfinite(mirror_and_measure(call.context, out, false))) refuse_overflow(sizeof(float));
  estimate.bound += {product_rounding<float>({0, out.rows, out.cols}, 1, estimate.norm),
                     rounding_error<float>(1) * (1 + estimate.bound.entry)};
  estimate.precision = Precision::float64;
  return estimate;
}

template <class T>
Estimate narrow_product(Call& call, Problem<T>& problem, const Attempt& attempt, MatrixView<T> out,
                        Risk risk) {
  if (problem.centred && !problem.mapped) centre_roughly(call.context, problem);
  const ArithmeticOption& option = attempt.option.value();
  SumTerms<T> step{Summation::in(option.arithmetic, precision_of<T>, call, true)};
  if (attempt.outlier > 0) step.outlier_scales = outlier_scales(call, problem, attempt.outlier);
  const TermTotals totals = sum_terms(call, problem, out, std::move(step));
  const MeanTerm<T> mean(problem, totals);
  mean.subtract_from(call.context, out);

  const Index depth = longest_integer_run + column_power_depth;
  const ColumnLengths lengths = column_lengths(problem, totals, depth);
  ErrorBound bound =
      summation_bound(problem, lengths, totals, problem.map_roundings + 1, std::move(risk))
          .with_factor(problem.factor);
  bound +=
      {mean.rounding().frobenius, mean.rounding().entry * inflation_of(problem, totals, depth)};
  return {Method::narrow,
          mirror_and_measure(call.context, out, problem.shape().symmetric),
          bound,
          problem.shape().terms,
          0,
          option.speed,
          option.arithmetic.precision};
}

SKETCHMUL_INSTANTIATE(exact_product);
SKETCHMUL_INSTANTIATE(narrow_product);

}  // namespace sketchmul
