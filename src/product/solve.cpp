// The driver: one certified product, from the top.
#include "kernels/blas.hpp"
#include "product/compute.hpp"
#include "product/correlation.hpp"
#include "product/methods.hpp"

namespace sketchmul {
namespace {

/// The attempts at one problem, and what its pilot has left for them.
template <class T>
struct Plan {
  Plan(Call& call, const Problem<T>& problem, double delta)
      : inputs(plan_inputs(problem, call.tolerance, call.method, delta)) {
    if constexpr (std::is_same_v<T, double>)
      inputs.whole = guess_whole_numbers(call.context, problem);
    inputs.short_sum = is_short_sum(inputs, TermsAtHand<T>::copies(problem));
    std::vector<PilotStage> stages = pilot_stages(inputs);
    if (inputs.short_sum && !stages.empty()) {
      terms.emplace(call, problem);
      pilot.emplace(call.context, terms->problem(), call.seed, terms->panel());
      // Only a pilot of terms can scale them.
      inputs.short_sum = pilot->usable();
      if (!inputs.short_sum) stages = pilot_stages(inputs);
    }
    if (!inputs.short_sum && !stages.empty())
      pilot.emplace(call.context, problem, call.seed, stages);

    std::optional<Forecast> forecast;
    if (pilot && pilot->usable()) {
      inputs = with_pilot(inputs, call.tolerance, *pilot);
      forecast = pilot->run(inputs, stages);
    } else if (!pilot && worth_narrowing(inputs)) {
      forecast = unseen_forecast(inputs);
      add_narrow_options(inputs);
    }
    attempts = plan(inputs, forecast ? &*forecast : nullptr);
  }

  /// `problem` is left with the maps that the attempt used.
  std::optional<Estimate> run(Call& call, const Attempt& attempt, Problem<T>& problem,
                              MatrixView<T> out, Risk risk) const {
    if (attempt.method == Method::exact) {
      if (attempt.option->arithmetic.precision == precision_of<T>)
        return exact_product(call, problem, out);
      if constexpr (std::is_same_v<T, float>) {
        return in_float64(call, problem, out);
      } else {
        return whole_product(call, problem, inputs.whole.value(), out);
      }
    }
    if (pilot) problem = pilot->problem();
    if (attempt.method == Method::narrow)
      return narrow_product(call, problem, attempt, out, std::move(risk));
    if (inputs.short_sum)
      return mixed_product(call, *pilot, terms->panel(), inputs, attempt, out, std::move(risk));
    return deflated_product(call, *pilot, inputs, attempt, out, std::move(risk));
  }

  PlanInputs inputs;
  std::optional<TermsAtHand<T>> terms;
  std::optional<Pilot<T>> pilot;
  std::vector<Attempt> attempts;
};

/// Whether any result in T could meet the tolerance, as far as this one shows.
template <class T>
bool within_reach(const Call& call, const ProductShape& shape, const Estimate& estimate,
                  MatrixView<T> value) {
  const Tolerance& tolerance = call.tolerance;
  const double largest =
      std::min(estimate.norm + estimate.bound.frobenius, std::numeric_limits<double>::max());
  if (tolerance.norm == Norm::direction && tolerance.atol == 0) {
    for (Index i = 0; i < value.rows; ++i) {
      if (!(value(i, i) > 0) || i >= shape.terms) return false;
    }
  }
  return tolerance.allowed(largest) > 2 * unit_roundoff<T> * estimate.norm;
}

/// How many probes should measure an attempt whose own bound has missed.
template <class T>
Index probes_for(const Call& call, const PlanInputs& inputs, const Attempt& attempt,
                 const Estimate& estimate, MatrixView<T> value) {
  const Tolerance& tolerance = call.tolerance;
  const bool probes_can_help = tolerance.norm == Norm::frobenius ||
                               (tolerance.norm == Norm::entry &&
                                (estimate.bound.entry <= tolerance.rtol || tolerance.atol > 0));
  if (call.accepts(estimate) || !probes_can_help || !std::isfinite(estimate.norm)) return 0;
  if (attempt.method != Method::exact) return attempt.probes;
  if (estimate.precision || !within_reach(call, inputs.shape, estimate, value)) return 0;
  return probes_for_rounding(inputs, tolerance.allowed(estimate.norm) / estimate.bound.frobenius);
}

}  // namespace

template <class T>
Estimate solve(Call& call, const Problem<T>& posed, MatrixView<T> out, Risk risk) {
  if (out.empty()) return {.samples = posed.shape().terms};
  const SerialBlas serial;
  const Plan<T> plan(call, posed, risk.peek());
  Estimate estimate;
  for (const Attempt& attempt : plan.attempts) {
    const bool exact = attempt.method == Method::exact;
    const bool by_directions = call.tolerance.norm == Norm::direction;
    Risk share = risk.split(attempt_share);
    Problem<T> problem = posed;
    const bool may_be_measured = attempt.probes > 0 || (by_directions && !exact);
    std::optional<Estimate> found = plan.run(call, attempt, problem, out,
                                             share.split(may_be_measured ? 0.5
                                                         : exact         ? 0
                                                                         : 1));
    if (!found) continue;
    estimate = finished(call.context, problem, out, *found);

    // What is known beforehand may not be enough. The error is then measured.
    if (const Index count = probes_for(call, plan.inputs, attempt, estimate, out)) {
      const Probes probes = probe_product(call, problem, count, exact && std::is_same_v<T, double>);
      const double measured = probes.judge<T>(call.context, out, found->norm, share.split(1));
      found->bound.frobenius = std::min(found->bound.frobenius, measured);
      estimate = finished(call.context, problem, out, *found);
    }
    if (!problem.constant_columns.empty()) finish_correlation(call.context, problem, out, estimate);
    const bool reachable = within_reach(call, problem.shape(), estimate, out);
    if (by_directions && reachable && !call.accepts(estimate) && std::isfinite(estimate.norm))
      estimate.bound.direction = measure_directions<T>(call, posed, out, std::move(share));

    if (call.accepts(estimate) || (exact && (!reachable || attempt.option->arithmetic.whole)))
      break;
  }
  return estimate;
}

SKETCHMUL_INSTANTIATE(solve);

}  // namespace sketchmul
