#include "product/sparse_product.hpp"

#include "bounds/rounding.hpp"
#include "core/compensated_sum.hpp"
#include "engine/multiply.hpp"
#include "engine/sparse_multiply.hpp"
#include "plan/rates.hpp"
#include "product/mean_term.hpp"
#include "source/norms.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

/// The same as a map to zero mean and unit mean square, or one that only scales.
template <class T>
RowMap as_row_map(MatrixView<const T> map) {
  RowMap rows;
  for (Index j = 0; j < map.cols; ++j) {
    rows.means.push_back(map(0, j));
    rows.scales.push_back(map(1, j));
    rows.corrections.push_back(map(1, j) != 0 ? -map(2, j) / double{map(1, j)} : 0);
    if (std::abs(rows.means[j] * rows.scales[j]) > 1) rows.full.push_back(j);
  }
  return rows;
}

/// Makes the maps centre exactly, and returns the most that a mean errs, over the spread. Sides
/// that have no map get shifts, for any probes that follow.
template <class T>
double centre_exactly(Call& call, Problem<T>& problem, std::vector<RowMap>& maps) {
  const ColumnMoments moments = measure_columns(call, problem);
  Index first = 0;
  for (Side<T>& side : problem.sides) {
    const Index width = side.source->width();
    RowMap& map = maps.emplace_back(moments.centring({first, width}));
    if (!problem.mapped) side.map = ColumnMap<T>(width);
    map.scales.assign(side.map.scale(), side.map.scale() + width);
    std::copy(map.means.begin(), map.means.end(), side.map.shift());
    first += width;
  }
  problem.mapped = true;
  return moments.error;
}

/// As sums over unweighted terms with the same product of means: n·ā·b̄ᵀ = (Σ root²)·m·m′ᵀ.
template <class T>
void put_remainder(const Source<T>& side, double* sums) {
  const auto [roots, means] = side.remainder();
  const auto terms = static_cast<double>(side.terms());
  CompensatedSum weight;
  for (const double root : roots) weight.add(root * root);
  const double factor = roots.empty() ? terms : std::sqrt(weight.value() * terms);
  for (const double mean : means) *sums++ = factor * mean;
}

template <class T>
double cost_of_nonzeros(const Problem<T>& problem) {
  const ProductShape shape = problem.shape();
  const SparseMatrix<T>* left = problem.sides.front().source->sparse();
  const SparseMatrix<T>* right = problem.sides.back().source->sparse();
  if (!left && !right) return std::numeric_limits<double>::infinity();
  const auto nonzeros = static_cast<double>((left ? left : right)->values.size());
  if (!left || !right) {
    const auto width = static_cast<double>(left ? shape.cols : shape.rows);
    return nonzeros * (rates::nonzero + rates::dense_pair * width) +
           rates::read * width * static_cast<double>(shape.terms);
  }
  double pairs = 0;
  for (Index k = 0; k < shape.terms; ++k) {
    pairs += static_cast<double>(left->offsets[k + 1] - left->offsets[k]) *
             static_cast<double>(right->offsets[k + 1] - right->offsets[k]);
  }
  return nonzeros * rates::nonzero + rates::sparse_pair * (shape.symmetric ? pairs / 2 : pairs);
}

}  // namespace

template <class T>
Added PriceNonzeros<T>::run(Context& /*context*/, const Chunk<T>& chunk) const {
  Added cost{Matrix<double>(1, 1)};
  cost.total(0, 0) = cost_of_nonzeros(chunk.problem);
  return cost;
}

template <class T>
void price_nonzeros(Context& context, Problem<T>& problem) {
  if (problem.cluster() == nullptr) {
    problem.sparse_cost = cost_of_nonzeros(problem);
  } else if (problem.cluster()->sparse()) {
    problem.sparse_cost = run_step<T>(context, {problem}, PriceNonzeros<T>{}).total(0, 0);
  }
}

template <class T>
TermTotals SumNonzeros<T>::run(Context& context, const Chunk<T>& chunk,
                               const Destination<T>& to) const {
  const ProductShape shape = chunk.problem.shape();
  std::vector<std::unique_ptr<Source<T>>> views;
  for (std::size_t s = 0; s < maps.size(); ++s) {
    views.push_back(view_of<T>(*chunk.problem.sides[s].source, maps[s]));
  }
  const Source<T>& left = maps.empty() ? *chunk.problem.sides.front().source : *views.front();
  const Source<T>& right = maps.empty() ? *chunk.problem.sides.back().source : *views.back();
  const TermNorms norms = term_norms(context, left, right);
  context.stage("multiplying");
  multiply_sparse(context, left, right, to.out);
  TermTotals totals{
      .terms = {.sizes = sizes_of<T>(norms.left, norms.right, std::max(shape.rows, shape.cols))},
      .depth = sparse_rounding_depth(left, right)};
  if (!maps.empty() || !left.remainder().means.empty() || !right.remainder().means.empty()) {
    totals.column_sums = Matrix<double>::zeros(1, shape.term_width());
    put_remainder(left, totals.column_sums.data());
    put_remainder(right, totals.column_sums.data() + shape.term_width() - shape.cols);
  }
  return totals;
}

template <class T>
Estimate sparse_product(Call& call, Problem<T>& problem, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  SumNonzeros<T> step;
  double mean_error = problem.weighted ? problem.weighted->mean : problem.scale_error;
  if (problem.centred) {
    mean_error = centre_exactly(call, problem, step.maps);
  } else if (problem.mapped) {
    for (const Side<T>& side : problem.sides) step.maps.push_back(as_row_map(side.map.view()));
  }
  const TermTotals totals = run_sum<T>(call.context, {problem}, step, out);
  call.passes += 2;
  const MeanTerm<T> mean(problem, totals, mean_error + rounding_error<T>(view_roundings));
  mean.subtract_from(call.context, out, problem.factor);
  // A view rounds each side three times in float64 and once to T, and the factor comes last.
  const Index depth = totals.depth + problem.map_roundings + (step.maps.empty() ? 1 : 11);
  ErrorBound bound =
      mean.rounding() +
      ErrorBound(product_rounding<T>(shape, depth, totals.terms.sizes.mass, problem.factor),
                 rounding_error<T>(depth));
  // A column keeps its mean only if that is within its deviation, which at most doubles its
  // squares.
  if (totals.column_sums.size() > 0) bound.entry *= 2.1;
  return {Method::exact, mirror_and_measure(call.context, out, shape.symmetric), bound,
          shape.terms};
}

SKETCHMUL_INSTANTIATE_TYPE(struct PriceNonzeros);
SKETCHMUL_INSTANTIATE_TYPE(struct SumNonzeros);
SKETCHMUL_INSTANTIATE(price_nonzeros);
SKETCHMUL_INSTANTIATE(sparse_product);

}  // namespace sketchmul
