// The exact product of small whole numbers, whose sums need no rounding.
#include <cmath>
#include <numeric>

#include "engine/multiply.hpp"
#include "kernels/sweeps.hpp"
#include "product/methods.hpp"
#include "source/slabs.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

double largest_of_all_terms(Context& context, const Problem<double>& problem) {
  std::vector<double> largest(context.threads());
  context.stage("checking values");
  for (const Side<double>& side : problem.sides) {
    const Source<double>& source = *side.source;
    for_each_block(context, source, {0, source.terms()}, terms_per_block<double>(source.width()),
                   [&](Range /*terms*/, MatrixView<const double> rows, int worker) {
                     const Tile<double> copy(rows.col_stride == 1 ? rows.row_range(0, 0) : rows);
                     const double found =
                         largest_whole_number(rows.col_stride == 1 ? rows : copy.view());
                     largest[worker] = std::max(largest[worker], found);
                   });
  }
  return *std::max_element(largest.begin(), largest.end());
}

/// Ends a pass whose plan did not foresee a number.
struct BeyondLimit : std::exception {};

/// Writes Σ aₖbₖᵀ. `totals` has a row for the sums of the columns, left and then right, and one for
/// those of their squares; or it has neither.
void sum_whole_terms(Context& context, const Problem<double>& problem, const WholePlan& plan,
                     MatrixView<double> out, MatrixView<double> totals) {
  const ProductShape shape = problem.shape();
  MultiplySettings<double> settings{.narrow = plan.arithmetic, .totals = totals};
  const std::vector<double> zeros(shape.term_width());
  const std::vector<double> ones(shape.term_width(), 1);
  settings.watch = [&, unused = zeros](Panel<const double> terms, MatrixView<double> to) mutable {
    for (std::size_t s = 0; s < problem.sides.size(); ++s) {
      if (largest_whole_number(terms.side(s)) > plan.limit) throw BeyondLimit();
      if (to.rows == 0) continue;
      const Index first = s == 0 ? 0 : shape.rows;
      add_column_totals<double>(terms.side(s), zeros.data(), ones.data(),
                                {&to(0, first), &to(1, first), unused.data()});
    }
  };
  context.stage("multiplying");
  multiply(context,
           loader_of(context, *problem.sides.front().source,
                     shape.symmetric ? nullptr : problem.sides.back().source, true),
           out, settings);
}

/// n·product − a·b for whole numbers, rounded once.
double centred_sum(double n, double product, double a, double b) {
  if (std::abs(n * product) + std::abs(a * b) < largest_exact_sum) return n * product - a * b;
  const auto wide = [](double x) { return __extension__ __int128{static_cast<std::int64_t>(x)}; };
  return static_cast<double>(wide(n) * wide(product) - wide(a) * wide(b));
}

/// Turns sums of products into covariances or correlations.
void centre_whole_sums(Context& context, const Problem<double>& problem,
                       const Matrix<double>& totals, MatrixView<double> out) {
  const ProductShape shape = problem.shape();
  const auto n = static_cast<double>(shape.terms);
  std::vector<double> scales(totals.cols(), 1);
  for (Index j = 0; problem.mapped && j < totals.cols(); ++j) {
    const double squares = centred_sum(n, totals(1, j), totals(0, j), totals(0, j));
    scales[j] = squares > 0 ? 1 / std::sqrt(squares) : 0;
  }
  const double factor = problem.mapped ? 1 : problem.factor / n;
  const Index right = totals.cols() - shape.cols;
  for_each_row(context, out.rows, out.cols, [&](Index i) {
    const Range cols = shape.defined_columns(i);
    for (Index j = cols.first; j < cols.end(); ++j) {
      out(i, j) = centred_sum(n, out(i, j), totals(0, i), totals(0, right + j)) *
                  (factor * scales[i] * scales[right + j]);
    }
  });
}

}  // namespace

std::optional<WholePlan> guess_whole_numbers(Context& context, const Problem<double>& problem) {
  const ProductShape shape = problem.shape();
  const Source<double>& left = *problem.sides.front().source;
  const Source<double>& right = *problem.sides.back().source;
  if (problem.cluster() != nullptr || left.sparse() || right.sparse()) return std::nullopt;
  if (problem.weighted || (left.dense() && right.dense()) || shape.terms == 0) return std::nullopt;
  if (!plan_whole_numbers(shape, 0)) return std::nullopt;
  // Consecutive terms, since a file may hold each far apart.
  std::vector<Index> terms(std::min<Index>(shape.terms / 32 + 1, 64));
  std::iota(terms.begin(), terms.end(), (shape.terms - std::ssize(terms)) / 2);
  double largest = 0;
  for (const Tile<double>& side : gather_terms(context, problem, terms))
    largest = std::max(largest, largest_whole_number(side.view()));
  return plan_whole_numbers(shape, largest);
}

std::optional<Estimate> whole_product(Call& call, Problem<double>& problem, WholePlan plan,
                                      MatrixView<double> out) {
  const ProductShape shape = problem.shape();
  const bool centred = problem.centred || problem.mapped;
  Matrix<double> totals;
  const auto sums_fit = [&] {
    totals = Matrix<double>::zeros(centred ? 2 : 0, shape.term_width());
    ++call.passes;
    try {
      sum_whole_terms(call.context, problem, plan, out, totals.view());
      return true;
    } catch (const BeyondLimit&) {
      return false;
    }
  };
  if (!sums_fit()) {
    const auto safer = plan_whole_numbers(shape, largest_of_all_terms(call.context, problem));
    ++call.passes;
    if (!safer) return std::nullopt;
    plan = *safer;
    if (!sums_fit()) return std::nullopt;
  }
  if (centred) centre_whole_sums(call.context, problem, totals, out);
  const double norm = mirror_and_measure(call.context, out, shape.symmetric);
  // Each entry of a correlation is rounded eight times, and some more by its unit diagonal.
  constexpr double roundings = 32;
  const ErrorBound bound = (centred ? roundings * unit_roundoff<double> : 0) * ErrorBound(norm, 1);
  problem.scale_error = 0;
  return Estimate{
      Method::exact, norm, bound, shape.terms, 0, plan.speed, plan.arithmetic.precision};
}

}  // namespace sketchmul
