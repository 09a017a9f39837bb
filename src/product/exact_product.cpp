#include "product/exact_product.hpp"

#include <fmt/format.h>

#include "plan/planner.hpp"
#include "product/correlation.hpp"
#include "product/full_product.hpp"
#include "product/measure.hpp"
#include "product/sparse_product.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

template <class T>
bool goes_by_nonzeros(const Problem<T>& problem) {
  return problem.sparse_cost < exact_cost(problem.shape());
}

template <class T>
Estimate with_worst_case(Call& call, Problem<T>& problem, MatrixView<T> out) {
  const Estimate estimate = goes_by_nonzeros(problem) ? sparse_product(call, problem, out)
                                                      : dense_product(call, problem, out);
  if (!std::isfinite(estimate.norm) || std::isnan(estimate.error_bound)) {
    require_finite(call.context, problem);
    refuse_overflow<T>();
  }
  return finished(call.context, problem, out, estimate);
}

/// Whether any result in T could meet the tolerance.
template <class T>
bool within_reach(const Call& call, const Estimate& estimate) {
  const double largest =
      std::min(estimate.norm + estimate.error_bound, std::numeric_limits<double>::max());
  return call.tolerance.allowed(largest) > 2 * unit_roundoff<T> * estimate.norm;
}

template <class T>
Estimate with_measured_rounding(Call& call, const Problem<T>& problem, MatrixView<T> out,
                                Estimate estimate, Risk risk) {
  const double room = call.tolerance.allowed(estimate.norm) / estimate.error_bound;
  ProbeChoice choice = call.new_probes(probes_for_rounding(room, risk.peek()));
  choice.compensated = std::is_same_v<T, double>;
  return measured(call, problem, out, estimate, choice, std::move(risk));
}

Estimate in_float64(Call& call, const Problem<float>& problem, MatrixView<float> out) {
  Problem<double> wide{{},    problem.mapped,     problem.centred,
                       false, problem.factor,     problem.map_roundings,
                       0,     problem.sparse_cost};
  std::vector<std::unique_ptr<Source<double>>> sources;
  for (const Side<float>& side : problem.sides) {
    wide.sides.push_back(
        {sources.emplace_back(side.source->unrounded()).get(), ColumnMap<double>(side.map)});
  }
  // The terms are no longer rounded to float32, and `finished` below adds the rest.
  if (problem.weighted) wide.weighted = {.mean = problem.weighted->mean};
  Matrix<double> value(out.rows, out.cols);
  Estimate estimate = with_worst_case(call, wide, value.view());
  copy(value.view(), out);
  if (!std::isfinite(mirror_and_measure(call.context, out, false))) refuse_overflow<float>();
  estimate.error_bound += product_rounding<float>({0, out.rows, out.cols}, 1, estimate.norm);
  estimate.precision = Precision::float64;
  return finished(call.context, problem, out, estimate);
}

}  // namespace

template <class T>
void refuse_overflow() {
  throw RangeError(fmt::format("the product overflows float{}; scale the input down{}",
                               8 * sizeof(T), sizeof(T) == 4 ? ", or use float64" : ""));
}

template <class T>
Estimate exact_product(Call& call, Problem<T> problem, MatrixView<T> out, Risk risk) {
  if (out.empty()) return {.samples = problem.shape().terms};
  Estimate estimate = with_worst_case(call, problem, out);
  const auto settled = [&] { return call.accepts(estimate) || !within_reach<T>(call, estimate); };
  if (settled()) return estimate;
  if (worth_measuring(problem.shape(), problem.sparse_cost, precision_of<T>)) {
    estimate = with_measured_rounding(call, problem, out, estimate, std::move(risk));
  }
  if constexpr (std::is_same_v<T, float>) {
    if (!settled()) return in_float64(call, problem, out);
  }
  return estimate;
}

template void refuse_overflow<float>();
template void refuse_overflow<double>();
template Estimate exact_product(Call&, Problem<float>, MatrixView<float>, Risk);
template Estimate exact_product(Call&, Problem<double>, MatrixView<double>, Risk);

}  // namespace sketchmul
