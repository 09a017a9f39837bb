#include "product/solve.hpp"

#include "kernels/blas.hpp"
#include "plan/pilot.hpp"
#include "product/exact_product.hpp"
#include "product/full_product.hpp"
#include "product/sampled_product.hpp"

namespace sketchmul {
namespace {

template <class T>
std::optional<Estimate> approximate(Call& call, const Problem<T>& problem, MatrixView<T> out,
                                    Risk& risk) {
  const std::vector<PilotStage> stages =
      pilot_stages(plan_inputs(problem, call.tolerance, call.method, risk.peek()));
  if (stages.empty()) return std::nullopt;
  Pilot<T> pilot(call.context, problem, call.seed, stages);
  if (!pilot.usable()) return std::nullopt;
  const PlanInputs inputs = plan_inputs(pilot, call.tolerance, call.method, risk.peek());
  const Forecast forecast = run_stages(pilot, inputs, stages);
  const Plan plan = choose_plan(inputs, forecast);
  if (plan.method == Method::sample || plan.method == Method::deflate) {
    const bool has_fallback = plan_narrow(inputs, forecast).has_value();
    const auto estimate =
        sampled_product<T>(call, pilot.problem(), inputs, plan, pilot.bases(plan.directions), out,
                           risk.split(has_fallback ? 0.9 : 0.98));
    if (estimate) return estimate;
  }
  for (auto option = plan_narrow(inputs, forecast); option;
       option = plan_narrow(inputs, forecast, wider(option->arithmetic.precision))) {
    Estimate estimate =
        narrow_product(call, pilot.problem(), out, option->arithmetic, risk.split(0.8));
    estimate.speedup_limit = option->speed;
    if (call.accepts(estimate)) return estimate;
  }
  return std::nullopt;
}

}  // namespace

template <class T>
Estimate solve(Call& call, const Problem<T>& problem, MatrixView<T> out, Risk risk) {
  const SerialBlas serial;
  const std::optional<Estimate> estimate = approximate(call, problem, out, risk);
  return estimate ? *estimate : exact_product(call, problem, out, std::move(risk));
}

template Estimate solve(Call&, const Problem<float>&, MatrixView<float>, Risk);
template Estimate solve(Call&, const Problem<double>&, MatrixView<double>, Risk);

}  // namespace sketchmul
