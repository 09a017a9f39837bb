// Measuring a result against the true product of a problem.
#include "bounds/direction.hpp"
#include "kernels/sweeps.hpp"
#include "product/mean_term.hpp"
#include "product/methods.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

/// Gives the one side a map that centres it to the last digit, and standardises it if asked.
/// Returns the most that this changes a true column, relative.
double centre_in_float64(Call& call, Problem<double>& problem, bool standardises) {
  if (standardises) {
    standardise(call, problem);
    return 2 * problem.scale_error;
  }
  const ColumnMoments moments = measure_columns(call, problem);
  ColumnMap<double>& map = problem.sides[0].map = ColumnMap<double>(problem.shape().rows);
  std::copy(moments.means.begin(), moments.means.end(), map.shift());
  std::transform(moments.corrections.begin(), moments.corrections.end(), map.offset(),
                 std::negate());
  problem.mapped = true;
  problem.centred = false;
  return moments.error;
}

}  // namespace

template <class T>
Probes probe_product(Call& call, const Problem<T>& problem, Index count, bool compensated) {
  call.context.stage("probing");
  Probes probes(problem.shape(), count, call.new_stream<Purpose::probe>(), compensated);
  const TermTotals totals = run_step<T>(call.context, {problem}, ProbeTerms<T>{probes.vectors()});
  ++call.passes;
  probes.add(totals.terms, problem.factor);
  // The probes see the terms only after they have been mapped.
  probes.allow(product_rounding<T>(problem.shape(), problem.map_roundings, totals.terms.sizes.mass,
                                   problem.factor));
  MeanTerm<T>(problem, totals).subtract_from(probes);
  return probes;
}

template <class T>
double measure_directions(Call& call, const Problem<T>& problem, ConstView<T> value, Risk risk) {
  // An inverse magnifies the rounding of a map in float32 too much.
  WideProblem wide(problem);
  TrueGram truth{.column_error =
                     rounding_error<double>(probing_depth(problem.shape()) + view_roundings + 4)};
  if (problem.weighted)
    truth.column_error += 2 * problem.weighted->mean + problem.weighted->divisor;
  if (problem.centred || problem.mapped)
    truth.column_error += centre_in_float64(call, wide.problem, problem.mapped);
  truth.times = [&](const Tile<double>& vectors) {
    ++call.passes;
    const TermTotals totals =
        run_step<double>(call.context, {wide.problem}, ProbeTerms<double>{{vectors}, false});
    auto product = Matrix<double>::zeros(vectors.rows(), vectors.cols());
    if (totals.terms.sums.size() > 0)
      add_to<double>(product.view(), totals.terms.sums.view(), problem.factor);
    return product;
  };
  return direction_bound<T>(call.context, value, call.tolerance, truth,
                            call.new_stream<Purpose::probe>(), std::move(risk));
}

SKETCHMUL_INSTANTIATE(probe_product);
SKETCHMUL_INSTANTIATE(measure_directions);

}  // namespace sketchmul
