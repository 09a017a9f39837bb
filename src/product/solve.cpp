#include "product/solve.hpp"

#include "kernels/blas.hpp"
#include "product/full_product.hpp"
#include "product/pilot.hpp"
#include "product/sampled_product.hpp"

namespace sketchmul {
namespace {

template <class T>
std::optional<Estimate> approximate(Call& call, const Problem<T>& problem, MatrixView<T> out,
                                    Risk risk) {
  const std::vector<PilotStage> stages =
      pilot_stages(situation_of(problem, call.tolerance, call.method, risk.peek()));
  if (stages.empty()) return std::nullopt;
  Pilot<T> pilot(call.context, problem, call.seed);
  if (!pilot.usable()) return std::nullopt;
  const Situation situation =
      situation_of(pilot.problem(), call.tolerance, call.method, risk.peek());
  const Plan plan = choose_plan(situation, run_stages(pilot, situation, stages));
  if (plan.method == Method::exact) return std::nullopt;
  return sampled_product<T>(call, pilot.problem(), situation, plan, pilot.bases(plan.directions),
                            out, std::move(risk));
}

}  // namespace

template <class T>
Estimate solve(Call& call, const Problem<T>& problem, MatrixView<T> out, Risk risk) {
  const SerialBlas serial;
  const std::optional<Estimate> estimate = approximate(call, problem, out, std::move(risk));
  return estimate ? *estimate : exact_product(call, problem, out);
}

template Estimate solve(Call&, const Problem<float>&, MatrixView<float>, Risk);
template Estimate solve(Call&, const Problem<double>&, MatrixView<double>, Risk);

}  // namespace sketchmul
