#include "product/deflated_product.hpp"

#include "product/measure.hpp"
#include "product/weighed_sample.hpp"
#include "steps/survey.hpp"

namespace sketchmul {
namespace {

/// The rungs that a probed sample visits. They are fixed, so that no estimate depends on the probes
/// that judge it.
constexpr std::array probed_steps = {0, 1, 3, 6, 10, 15, 21};

/// Bounds every error of a sample at once, by probes that have seen all the terms.
template <class T>
std::optional<Estimate> certify_by_probes(RunningSample<T>& sample, Risk risk) {
  Call& call = sample.call();
  sample.correct_weights(
      survey(call.context, sample.deflation(), 0, 0, call.seed, Risk(0)).weight_ratio);
  const SamplePlan plan = plan_probed_sample(sample.inputs(), sample.residual(), sample.budget());
  if (std::isinf(plan.cost) || !sample.pays(plan.threshold, plan.option)) return std::nullopt;
  const Probes probes =
      probe_product(call, sample.deflation().problem(), call.new_probes(plan.probes));
  Ladder ladder(plan.threshold, std::move(risk), call.seed);
  for (const int step : probed_steps) {
    if (!sample.pays(ladder.threshold(step), plan.option)) break;
    Rung rung = ladder.descend_to(step);
    Summation how{.probes = call.new_probes(0), .with_sizes = false};
    if (plan.option.arithmetic.narrow()) how.narrow = plan.option.arithmetic;
    sample.descend(rung, how);
    const Estimate estimate = sample.estimate(plan, sample.judge(probes, std::move(rung).risk()));
    if (call.accepts(estimate)) return estimate;
  }
  return std::nullopt;
}

/// Multiplies every residual term, in the narrowest arithmetic whose probes meet the tolerance.
template <class T>
std::optional<Estimate> multiply_residuals(RunningSample<T>& sample, SamplePlan plan, Risk risk) {
  // Every weight has this much in it for underflow, so the sample keeps each term as it is.
  const Rung every_term = Ladder(underflow<T>(1) / 2, Risk(1), sample.call().seed).descend_to(0);
  for (std::optional<ArithmeticOption> option = plan.option; option && sample.pays(0, *option);
       option = cheapest_narrow(sample.inputs(), sample.residual(), sample.budget().allowed(),
                                wider(option->arithmetic.precision))) {
    plan.option = *option;
    const double narrowing =
        sample.start_narrow(every_term, option->arithmetic, risk.split(attempt_share)).second;
    const Estimate estimate = sample.estimate(plan, narrowing + sample.budget().rounding);
    if (sample.call().accepts(estimate)) return estimate;
    sample.restart();
  }
  return std::nullopt;
}

}  // namespace

template <class T>
std::optional<Estimate> deflated_product(Call& call, const Problem<T>& problem,
                                         const PlanInputs& inputs, const Plan& plan,
                                         std::span<const Basis<T>> bases, MatrixView<T> out,
                                         Risk risk) {
  // One pass: each term's norm and coordinates Y = X·Vᵀ, and the moments YᵀX.
  call.context.stage("weighing terms");
  TermState<T> state;
  const Chunk<T> chunk{problem, &state};
  const ProjectionSums<T> sums =
      run_step(call.context, chunk, Project<T>{{bases.begin(), bases.end()}});
  ++call.passes;
  if (!is_tame(sums.projection)) return std::nullopt;

  // The product = a few exact terms + Σ residual terms, each with a ceiling on its weight.
  const Deflation<T> deflation(call.context, chunk, bases, sums);
  RunningSample<T> sample(call, deflation, inputs, plan, out);
  SamplePlan chosen = plan_sample(inputs, sample.residual(), sample.budget());
  const bool must_sample = inputs.method == Method::sample || inputs.method == Method::deflate;
  // On a cluster, a scout would cost a whole pass.
  if (must_sample && !inputs.on_cluster &&
      chosen.samples > limits::doubtful_samples * inputs.terms()) {
    sample.scout_norm();
    chosen = plan_sample(inputs, sample.residual(), sample.budget());
  }
  // So far the weights are only ceilings, which makes a sample look larger than it will be.
  if (!worth_sampling(inputs, chosen.samples / 2, chosen.cost / 2, plan.rival_cost))
    return std::nullopt;
  if (chosen.certificate == Certificate::probes) return certify_by_probes(sample, std::move(risk));
  if (chosen.certificate == Certificate::all)
    return multiply_residuals(sample, chosen, std::move(risk));
  return certify_by_weights(sample, chosen, std::move(risk));
}

template std::optional<Estimate> deflated_product(Call&, const Problem<float>&, const PlanInputs&,
                                                  const Plan&, std::span<const Basis<float>>,
                                                  MatrixView<float>, Risk);
template std::optional<Estimate> deflated_product(Call&, const Problem<double>&, const PlanInputs&,
                                                  const Plan&, std::span<const Basis<double>>,
                                                  MatrixView<double>, Risk);

}  // namespace sketchmul
