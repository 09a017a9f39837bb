// A long sum as a few exact terms and a sample of the rest, with each way to bound that sample.
#include "bounds/certificate.hpp"
#include "product/methods.hpp"
#include "product/running_sample.hpp"
#include "steps/survey.hpp"

namespace sketchmul {
namespace {

// Parts of δ.
constexpr double survey_share = 0.1;
constexpr double narrowing_share = 0.15;

/// The certificate that a sample at this threshold should earn, a little on the high side so that
/// few samples need refining.
double predict_bound(const WeightProfile& weights, const Survey& found, double rescaling,
                     double threshold, double probability) {
  const double mass = weights.light_mass(threshold);
  const double margin =
      expected::sample_margin + expected::count_margin / std::sqrt(mass / threshold + 1);
  const double variance = margin * weights.variance(threshold);
  const SampleEvidence evidence{threshold, margin * mass / threshold, variance,
                                mass / found.weight_ratio};
  return certify_sample(evidence, found.eigenvalue(threshold), Risk(probability)) +
         rescaling * std::sqrt(variance);
}

/// In the Frobenius norm, from the weights. A sample that misses is refined in the working
/// precision.
template <class T>
std::optional<Estimate> certify_by_weights(RunningSample<T>& sample, const SamplePlan& plan,
                                           Risk risk) {
  Call& call = sample.call();
  const bool bounds_eigenvalue = plan.survey > 0;
  const Survey found = survey(call.context, sample.deflation(), plan.survey,
                              bounds_eigenvalue ? limits::survey_headroom * plan.threshold : 0,
                              call.seed, risk.split(bounds_eigenvalue ? survey_share : 0));
  sample.correct_weights(found.weight_ratio);
  const WeightProfile& weights = sample.residual().weights;
  ArithmeticOption option = plan.option;
  Risk narrowing_risk = risk.split(option.arithmetic.is_integer() ? narrowing_share : 0);

  SampleBudget budget = sample.budget();
  double excess = 1;  // Of the last bound over its prediction.
  const auto predicted = [&](double threshold, double probability) {
    return predict_bound(weights, found, budget.rescaling, threshold, probability);
  };
  const auto suffices = [&](double threshold, double probability) {
    const double arithmetic = std::isinf(sample.threshold())
                                  ? narrowing_bound(weights, threshold, option)
                                  : sample.rounding().frobenius * threshold / sample.threshold();
    return excess * predicted(threshold, probability) + arithmetic <= budget.allowed();
  };
  if (!(budget.allowed() > 0)) return std::nullopt;
  const double top = highest_threshold(
      std::min(budget.allowed(),
               4 * weights.threshold_for_variance(budget.allowed() * budget.allowed())),
      [&](double threshold) { return suffices(threshold, risk.peek() * Ladder::top_share); });

  Ladder ladder(top, std::move(risk), call.seed);
  for (int step = 0; step < Ladder::rungs; ++step) {
    const double threshold = ladder.threshold(step);
    if (step > 0 && !suffices(threshold, ladder.probability(step))) continue;
    if (!sample.pays(threshold, option)) break;
    Rung rung = ladder.descend_to(step);
    const SampleEvidence evidence = sample.descend(rung, option, narrowing_risk.split(1));
    const double sampling =
        certify_sample(evidence, found.eigenvalue(threshold), std::move(rung).risk());
    if (auto estimate = sample.accepted(plan.certificate, sample.rounding() + sampling))
      return estimate;
    excess = std::clamp(sampling / predicted(threshold, ladder.probability(step)), 1.0,
                        limits::most_excess);
    budget = sample.budget();
    option = working_arithmetic(sample.inputs().shape, precision_of<T>);
  }
  return std::nullopt;
}

/// In the Frobenius norm, by probes that have seen all the terms.
template <class T>
std::optional<Estimate> certify_by_probes(RunningSample<T>& sample, Risk risk) {
  Call& call = sample.call();
  sample.correct_weights(
      survey(call.context, sample.deflation(), 0, 0, call.seed, Risk(0)).weight_ratio);
  const SamplePlan plan = plan_probed_sample(sample.inputs(), sample.residual(), sample.budget());
  if (std::isinf(plan.cost) || !sample.pays(plan.threshold, plan.option)) return std::nullopt;
  const Probes probes = probe_product(call, sample.deflation().problem(), plan.probes);
  Ladder ladder(plan.threshold, std::move(risk), call.seed);
  // The steps are fixed, so that no estimate depends on the probes that judge it.
  for (const int step : {0, 1, 3, 6, 10, 15, 21}) {
    if (!sample.pays(ladder.threshold(step), plan.option)) break;
    Rung rung = ladder.descend_to(step);
    sample.descend(rung, plan.option, Risk(0));
    const double bound = sample.judge(probes, std::move(rung).risk());
    if (auto estimate = sample.accepted(plan.certificate, bound)) return estimate;
  }
  return std::nullopt;
}

/// No sample: every residual term, in narrow arithmetic.
template <class T>
std::optional<Estimate> multiply_residuals(RunningSample<T>& sample, const SamplePlan& plan,
                                           Risk risk) {
  // Every weight has this much in it for underflow, so each term is kept as it is.
  sample.descend(Ladder(underflow<T>(1) / 2, Risk(1), 0).descend_to(0), plan.option,
                 std::move(risk));
  return sample.accepted(plan.certificate, sample.rounding());
}

/// On every entry, from the peaks. That bound is known before the sample is drawn.
template <class T>
std::optional<Estimate> certify_by_peaks(RunningSample<T>& sample, const ArithmeticOption& option,
                                         double cap, Risk risk) {
  const PlanInputs& inputs = sample.inputs();
  Risk narrowing_risk = risk.split(narrowing_share);
  const PeakSampleBound bound = sample.deflation().sample_bound(std::move(risk));
  const SampleBudget budget = sample.budget();
  const double part =
      option.arithmetic.is_integer() ? limits::most_sampling : limits::most_sampling_alone;
  const auto suffices = [&](double threshold) {
    const ErrorBound all = bound.at(threshold) + sample.deflation().rounding();
    return all.entry <= part * inputs.entry_tolerance() &&
           (1 + budget.rescaling) * all.frobenius <= part * budget.total;
  };
  const double threshold = highest_threshold(cap, suffices);
  if (!suffices(threshold) || !sample.pays(threshold, option)) return std::nullopt;
  sample.descend(Ladder(threshold, Risk(1), sample.call().seed).descend_to(0), option,
                 std::move(narrowing_risk));
  return sample.accepted(Certificate::weights, sample.rounding() + bound.at(threshold));
}

}  // namespace

template <class T>
std::optional<Estimate> deflated_product(Call& call, const Pilot<T>& pilot,
                                         const PlanInputs& inputs, const Attempt& attempt,
                                         MatrixView<T> out, Risk risk) {
  // One pass: each term's norm and coordinates Y = X·Vᵀ, and the moments YᵀX.
  call.context.stage("weighing terms");
  TermState<T> state;
  const Chunk<T> chunk{pilot.problem(), &state};
  const Project<T> pass{pilot.bases(attempt.residual.directions)};
  const ProjectionSums<T> sums = run_step(call.context, chunk, pass);
  ++call.passes;
  if (!is_tame(sums.projection)) return std::nullopt;

  // The product = a few exact terms + Σ residual terms, each with a ceiling on its weight.
  const bool by_peaks = inputs.tolerance.norm == Norm::entry;
  const double cap = limits::peak_headroom * attempt.threshold;
  std::optional<PeakWeighing<T>> peaks;
  if (by_peaks) {
    peaks = {pilot.column_scales(), cap};
    ++call.passes;
  }
  const Deflation<T> deflation(call.context, chunk, pass.bases, sums, std::move(peaks));
  if (!std::isfinite(deflation.weights().mass())) return std::nullopt;
  RunningSample<T> sample(call, deflation, inputs, attempt, out);
  if (by_peaks) return certify_by_peaks(sample, attempt.option.value(), cap, std::move(risk));

  const SamplePlan plan = plan_sample(inputs, sample.residual(), sample.budget());
  // So far the weights are only ceilings, which makes a sample look larger than it will be.
  if (!worth_sampling(inputs, plan.samples / 2, plan.cost / 2, attempt.rival_cost))
    return std::nullopt;
  if (plan.certificate == Certificate::probes) return certify_by_probes(sample, std::move(risk));
  if (plan.certificate == Certificate::all)
    return multiply_residuals(sample, plan, std::move(risk));
  return certify_by_weights(sample, plan, std::move(risk));
}

template std::optional<Estimate> deflated_product(Call&, const Pilot<float>&, const PlanInputs&,
                                                  const Attempt&, MatrixView<float>, Risk);
template std::optional<Estimate> deflated_product(Call&, const Pilot<double>&, const PlanInputs&,
                                                  const Attempt&, MatrixView<double>, Risk);

}  // namespace sketchmul
