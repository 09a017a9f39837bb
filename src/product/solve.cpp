#include "product/solve.hpp"

#include "kernels/blas.hpp"
#include "plan/pilot.hpp"
#include "product/deflated_product.hpp"
#include "product/exact_product.hpp"
#include "product/full_product.hpp"
#include "product/measure.hpp"
#include "product/mixed_product.hpp"
#include "product/whole_product.hpp"

// One certified call, from the top. Each attempt takes most of the risk that is left, and the exact
// product is what remains when none has met the tolerance.
namespace sketchmul {
namespace {

/// The part of δ for a first attempt, which leaves more if narrow arithmetic may follow.
double first_share(const PlanInputs& inputs, const Forecast& forecast) {
  return plan_narrow(inputs, forecast) ? 0.9 : 0.98;
}

/// Every term as it is, in the narrowest arithmetic whose probes meet the tolerance.
template <class T>
std::optional<Estimate> narrowly(Call& call, const Problem<T>& problem, const PlanInputs& inputs,
                                 const Forecast& forecast, MatrixView<T> out, Risk& risk) {
  for (auto option = plan_narrow(inputs, forecast); option;
       option = plan_narrow(inputs, forecast, wider(option->arithmetic.precision))) {
    Estimate estimate =
        narrow_product(call, problem, out, option->arithmetic, risk.split(attempt_share));
    estimate.speedup_limit = option->speed;
    // A near miss may be the probes' own margin, and more probes cost less than more digits.
    const double excess = estimate.error_bound / call.tolerance.allowed(estimate.norm);
    if (const Index probes = probes_for_near_miss(inputs, option->arithmetic.probes, excess)) {
      estimate = measured(call, problem, out, estimate, call.new_probes(probes),
                          risk.split(attempt_share));
    }
    if (call.accepts(estimate)) return estimate;
  }
  return std::nullopt;
}

/// int16 is so fine that it is worth a try where a pilot would cost too much.
template <class T>
std::optional<Estimate> narrow_without_pilot(Call& call, const Problem<T>& problem,
                                             MatrixView<T> out, Risk& risk) {
  const bool in_memory =
      problem.sides.front().source->dense() && problem.sides.back().source->dense();
  if (call.method != Method::automatic || problem.centred || !in_memory) return std::nullopt;
  const auto option =
      unpiloted_arithmetic(problem.shape(), precision_of<T>, narrow_kernels(precision_of<T>),
                           call.tolerance.rtol, risk.peek());
  if (!option) return std::nullopt;
  Estimate estimate =
      narrow_product(call, problem, out, option->arithmetic, risk.split(attempt_share));
  estimate.speedup_limit = option->speed;
  return call.accepts(estimate) ? std::optional(estimate) : std::nullopt;
}

/// Many terms: a pilot of terms finds the directions to deflate, and the rest is sampled.
template <class T>
std::optional<Estimate> as_long_sum(Call& call, const Problem<T>& problem, MatrixView<T> out,
                                    Risk& risk) {
  const std::vector<PilotStage> stages =
      pilot_stages(plan_inputs(problem, call.tolerance, call.method, risk.peek()));
  if (stages.empty()) return narrow_without_pilot(call, problem, out, risk);
  Pilot<T> pilot(call.context, problem, call.seed, stages);
  if (!pilot.usable()) return std::nullopt;
  const PlanInputs inputs = plan_inputs(pilot, call.tolerance, call.method, risk.peek());
  const Forecast forecast = run_stages(pilot, inputs, stages);
  const Plan plan = choose_plan(inputs, forecast);
  if (plan.method != Method::exact && plan.method != Method::narrow) {
    const auto estimate =
        deflated_product<T>(call, pilot.problem(), inputs, plan, pilot.bases(plan.directions), out,
                            risk.split(first_share(inputs, forecast)));
    if (estimate) return estimate;
  }
  return narrowly(call, pilot.problem(), inputs, forecast, out, risk);
}

/// Few terms and a large result: a pilot of columns finds how to mix the terms into fewer.
template <class T>
std::optional<Estimate> as_short_sum(Call& call, const Problem<T>& problem, PlanInputs inputs,
                                     MatrixView<T> out, Risk& risk) {
  const TermsAtHand<T> terms(call, problem);
  MixingPilot<T> pilot(call.context, terms.panel(), inputs.shape.symmetric, call.seed);
  // The other pilot can scale the terms.
  if (!pilot.usable()) return as_long_sum(call, problem, out, risk);
  inputs.narrow = narrow_arithmetic(inputs.shape, inputs.working, narrow_kernels(inputs.working),
                                    pilot.rounding(), inputs.delta);
  Forecast forecast = pilot.forecast();
  for (Index next = 0; (next = next_mixing_stage(inputs, forecast)) > 0 && pilot.train(next);) {
    forecast = pilot.forecast();
  }
  if (const std::optional<MixingPlan> plan = plan_mixing(inputs, forecast)) {
    const auto estimate = mixed_product(call, terms, pilot, inputs, forecast, *plan, out,
                                        risk.split(first_share(inputs, forecast)));
    if (estimate) return estimate;
  }
  return narrowly(call, terms.problem(), inputs, forecast, out, risk);
}

template <class T>
std::optional<Estimate> approximately(Call& call, const Problem<T>& problem, MatrixView<T> out,
                                      Risk& risk) {
  const PlanInputs inputs = plan_inputs(problem, call.tolerance, call.method, risk.peek());
  return is_short_sum(inputs, TermsAtHand<T>::copies(problem))
             ? as_short_sum(call, problem, inputs, out, risk)
             : as_long_sum(call, problem, out, risk);
}

/// Small whole numbers have an exact product at integer speed, which an approximation must beat.
template <class T>
std::optional<Estimate> faster_than_blas(Call& call, const Problem<T>& problem, MatrixView<T> out,
                                         Risk& risk) {
  if constexpr (std::is_same_v<T, double>) {
    if (const std::optional<WholePlan> whole = plan_whole_numbers(call.context, problem)) {
      Problem<T> priced = problem;
      priced.sparse_cost = whole->cost;
      const std::optional<Estimate> estimate = approximately(call, priced, out, risk);
      return estimate ? estimate : whole_product(call, problem, *whole, out);
    }
  }
  return approximately(call, problem, out, risk);
}

}  // namespace

template <class T>
Estimate solve(Call& call, const Problem<T>& problem, MatrixView<T> out, Risk risk) {
  const SerialBlas serial;
  const std::optional<Estimate> estimate = faster_than_blas(call, problem, out, risk);
  return estimate ? *estimate : exact_product(call, problem, out, std::move(risk));
}

template Estimate solve(Call&, const Problem<float>&, MatrixView<float>, Risk);
template Estimate solve(Call&, const Problem<double>&, MatrixView<double>, Risk);

}  // namespace sketchmul
