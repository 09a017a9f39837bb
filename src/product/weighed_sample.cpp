#include "product/weighed_sample.hpp"

#include "bounds/certificate.hpp"
#include "steps/survey.hpp"

namespace sketchmul {
namespace {

// Parts of δ.
constexpr double survey_share = 0.1;
constexpr double probe_share = 0.15;
// λ is bounded for thresholds up to this multiple of the one foreseen.
constexpr double survey_headroom = 2.5;
// Of the tolerance, that narrow arithmetic may take beyond its forecast before it is given up.
constexpr double narrowing_overrun = 0.3;
// The most by which a bound that was above its forecast is expected to be so again.
constexpr double most_surprise = 3;

template <class T>
class WeighedSample {
 public:
  WeighedSample(RunningSample<T>& sample, const SamplePlan& plan) : sample_(sample), plan_(plan) {}

  std::optional<Estimate> run(Risk risk) {
    const bool bounds_eigenvalue = plan_.survey > 0;
    Call& call = sample_.call();
    survey_ = survey(call.context, sample_.deflation(), plan_.survey,
                     bounds_eigenvalue ? survey_headroom * plan_.threshold : 0, call.seed,
                     risk.split(bounds_eigenvalue ? survey_share : 0));
    sample_.correct_weights(survey_.weight_ratio);
    Risk probe_risk = risk.split(plan_.option.arithmetic.narrow() ? probe_share : 0);
    const double top = top_threshold(risk.peek() * Ladder::top_share);
    Ladder ladder(top, std::move(risk), call.seed);
    for (int step = 0; step < Ladder::rungs && pays(ladder.threshold(step));
         step = next_step(ladder)) {
      const Estimate estimate = refine(ladder.descend_to(step), probe_risk);
      if (call.accepts(estimate)) return estimate;
    }
    return std::nullopt;
  }

 private:
  const WeightProfile& weights() const { return sample_.residual().weights; }
  double allowed() const { return sample_.budget().allowed(); }

  /// The certificate that a sample at this threshold should earn, a little on the high side so that
  /// few samples need refining.
  double predict_bound(double threshold, double probability) const {
    const double mass = weights().light_mass(threshold);
    const double luck = expected::luck + expected::luck_of_count / std::sqrt(mass / threshold + 1);
    const double variance = luck * weights().variance(threshold);
    const SampleEvidence evidence{threshold, luck * mass / threshold, variance,
                                  mass / survey_.weight_ratio};
    return certify_sample(evidence, survey_.eigenvalue(threshold), Risk(probability)) +
           sample_.budget().rescaling * std::sqrt(variance);
  }

  /// The part of the bound that is owed to narrow arithmetic, which only the first sample uses.
  double narrowing(double threshold) const {
    return sample_.started() ? narrowing_ * threshold / sample_.threshold()
                             : narrowing_bound(weights(), threshold, plan_.option);
  }

  bool suffices(double threshold, double probability) const {
    return surprise_ * predict_bound(threshold, probability) + narrowing(threshold) <= allowed();
  }

  double top_threshold(double probability) const {
    const double most = std::max(allowed(), std::numeric_limits<double>::min());
    return highest_threshold(std::min(most, 4 * weights().threshold_for_variance(most * most)),
                             [&](double threshold) { return suffices(threshold, probability); });
  }

  int next_step(const Ladder& ladder) const {
    int step = ladder.next_step();
    while (step < Ladder::rungs && !suffices(ladder.threshold(step), ladder.probability(step)))
      ++step;
    return step;
  }

  bool pays(double threshold) const {
    const PlanInputs& inputs = sample_.inputs();
    return allowed() > 0 &&
           sample_.pays(threshold, sample_.started()
                                       ? working_arithmetic(inputs.shape, inputs.working)
                                       : plan_.option);
  }

  Estimate refine(Rung rung, Risk& probe_risk) {
    const double threshold = rung.threshold();
    narrowing_ *= threshold / sample_.threshold();
    std::optional<TermTotals> totals =
        sample_.started() ? std::nullopt : start_narrow(rung, probe_risk);
    if (!totals) totals = sample_.descend(rung, {});

    Risk risk = std::move(rung).risk();
    const double predicted = predict_bound(threshold, risk.peek());
    const double sampling =
        certify_sample(totals->evidence, survey_.eigenvalue(threshold), std::move(risk));
    const double others = narrowing_ + sample_.budget().rounding;
    const Estimate estimate = sample_.estimate(plan_, sampling + others);
    const double bound = estimate.error_bound / sample_.deflation().problem().factor;
    surprise_ = std::clamp((bound - others) / predicted, 1.0, most_surprise);
    return estimate;
  }

  /// Draws the first sample in the narrowest arithmetic whose probes leave it enough of the
  /// tolerance, if there is one.
  std::optional<TermTotals> start_narrow(const Rung& rung, Risk& risk) {
    while (plan_.option.arithmetic.narrow()) {
      const double foreseen = narrowing(rung.threshold());
      auto [totals, bound] =
          sample_.start_narrow(rung, plan_.option.arithmetic, risk.split(attempt_share));
      if (bound <= foreseen + narrowing_overrun * allowed()) {
        narrowing_ = bound;
        return std::move(totals);
      }
      sample_.restart();
      plan_.option = choose_arithmetic(sample_.inputs(), sample_.residual(), plan_, allowed(),
                                       wider(plan_.option.arithmetic.precision));
    }
    return std::nullopt;
  }

  RunningSample<T>& sample_;
  SamplePlan plan_;
  Survey survey_;
  double surprise_ = 1;   // The last bound over its prediction.
  double narrowing_ = 0;  // What the probes found in the first sample, as far as it remains.
};

}  // namespace

template <class T>
std::optional<Estimate> certify_by_weights(RunningSample<T>& sample, const SamplePlan& plan,
                                           Risk risk) {
  return WeighedSample<T>(sample, plan).run(std::move(risk));
}

template std::optional<Estimate> certify_by_weights(RunningSample<float>&, const SamplePlan&, Risk);
template std::optional<Estimate> certify_by_weights(RunningSample<double>&, const SamplePlan&,
                                                    Risk);

}  // namespace sketchmul
