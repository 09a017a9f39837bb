// A long sum as a few exact terms and a sample of the rest, with each way to bound that sample.
#include "engine/runs.hpp"
#include "plan/sample_plan.hpp"
#include "product/correlation.hpp"
#include "product/methods.hpp"
#include "steps/draw.hpp"
#include "steps/presample.hpp"

namespace sketchmul {
namespace {

// Parts of what is left of δ.
constexpr double presample_share = 0.1;
constexpr double draw_share = 0.75;
constexpr double narrowing_share = 0.15;

/// The certificate that a sample at this threshold should earn, a little on the high side so that
/// few samples need to be drawn again.
double predict_bound(const WeightProfile& weights, const Presample& found, double rescaling,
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

/// The exact terms of a deflation plus a sample of its residual ones, as it stands in `out`. Norms
/// and bounds are without the problem's factor.
template <class T>
class DeflatedProduct {
 public:
  DeflatedProduct(Call& call, const Deflation<T>& deflation, const PlanInputs& inputs,
                  const Attempt& attempt, MatrixView<T> out)
      : call_(call),
        deflation_(deflation),
        inputs_(inputs),
        residual_(attempt.residual),
        rival_cost_(attempt.rival_cost),
        out_(out),
        exact_shape_(inputs.shape) {
    exact_shape_.terms = deflation.exact_terms().left.rows;
    (by_peaks() ? residual_.peaks : residual_.weights) = deflation.weights();
    correct_weights(1);
  }

  /// In the Frobenius norm, in whichever way is cheapest now that the terms have been weighed.
  std::optional<Estimate> certify_whole(Risk risk) {
    const SamplePlan plan = plan_sample(inputs_, residual_, budget());
    // So far the weights are only ceilings, which makes a sample look larger than it will be.
    if (!worth_sampling(inputs_, plan.samples / 2, plan.cost / 2, rival_cost_)) return std::nullopt;
    if (plan.certificate == Certificate::probes) return certify_by_probes(std::move(risk));
    if (plan.certificate == Certificate::weights) return certify_by_weights(plan, std::move(risk));
    // Every weight has this much in it for underflow, so each term is kept as it is.
    draw(underflow<T>(1) / 2, plan.option, std::move(risk));
    return accepted(plan.certificate, rounding());
  }

  /// On every entry, from the peaks. That bound is known before the sample is drawn.
  std::optional<Estimate> certify_entries(const ArithmeticOption& option, double cap, Risk risk) {
    Risk narrowing_risk = risk.split(narrowing_share);
    const PeakSampleBound bound = deflation_.sample_bound(std::move(risk));
    const SampleBudget allowed = budget();
    const double part =
        option.arithmetic.is_integer() ? limits::most_sampling : limits::most_sampling_alone;
    const auto suffices = [&](double threshold) {
      const ErrorBound all = bound.at(threshold) + deflation_.rounding();
      return all.entry <= part * inputs_.entry_tolerance() &&
             (1 + allowed.rescaling) * all.frobenius <= part * allowed.total;
    };
    const double threshold = highest_threshold(cap, suffices);
    if (!suffices(threshold) || !pays(threshold, option)) return std::nullopt;
    draw(threshold, option, std::move(narrowing_risk));
    return accepted(Certificate::weights, rounding() + bound.at(threshold));
  }

 private:
  /// By the theorem. A sample that misses shows the true norm, and by how much the bounds exceed
  /// their predictions, and the next is drawn for those.
  std::optional<Estimate> certify_by_weights(const SamplePlan& plan, Risk risk) {
    const double cap = plan.presample > 0 ? limits::presample_headroom * plan.threshold : 0;
    const Presample found = presample(call_.context, deflation_, plan.presample, cap, call_.seed,
                                      risk.split(cap > 0 ? presample_share : 0));
    correct_weights(found.weight_ratio);
    const WeightProfile& weights = residual_.weights;
    ArithmeticOption option = plan.option;
    double excess = 1;
    for (double threshold = unbounded; draws_ < limits::most_draws;) {
      Risk own = risk.split(draw_share);
      Risk narrowing_risk = own.split(option.arithmetic.is_integer() ? narrowing_share : 0);
      const SampleBudget allowed = budget();
      const double room = allowed.allowed();
      if (!(room > 0)) break;
      const auto predicted = [&, probability = own.peek()](double at) {
        return predict_bound(weights, found, allowed.rescaling, at, probability);
      };
      threshold = highest_threshold(
          std::min({room, 4 * weights.threshold_for_variance(room * room),
                    limits::next_threshold * threshold}),
          [&](double at) {
            return excess * predicted(at) + narrowing_bound(weights, at, option) <= room;
          });
      if (!pays(threshold, option)) break;
      const double sampling = certify_sample(draw(threshold, option, std::move(narrowing_risk)),
                                             found.eigenvalue(threshold), std::move(own));
      if (auto estimate = accepted(plan.certificate, rounding() + sampling)) return estimate;
      excess = std::clamp(sampling / predicted(threshold), 1.0, limits::most_excess);
      if (arithmetic_.frobenius > limits::most_narrowing * budget().allowed())
        option = working_arithmetic(inputs_.shape, precision_of<T>);
    }
    return std::nullopt;
  }

  /// By probes that have seen all the terms.
  std::optional<Estimate> certify_by_probes(Risk risk) {
    correct_weights(presample(call_.context, deflation_, 0, 0, call_.seed, Risk(0)).weight_ratio);
    const SamplePlan plan = plan_probed_sample(inputs_, residual_, budget());
    if (std::isinf(plan.cost) || !pays(plan.threshold, plan.option)) return std::nullopt;
    const Probes probes = probe_product(call_, deflation_.problem(), plan.probes);
    // The thresholds are fixed, so that no estimate depends on the probes that judge it.
    double threshold = plan.threshold;
    while (draws_ < limits::most_draws && pays(threshold, plan.option)) {
      draw(threshold, plan.option, Risk(0));
      const double bound =
          probes.judge<T>(call_.context, out_, norm_ * factor(), risk.split(draw_share));
      if (auto estimate = accepted(plan.certificate, bound / factor())) return estimate;
      threshold *= std::pow(limits::next_threshold, draws_ * draws_);
    }
    return std::nullopt;
  }

  /// Writes the estimate from a fresh sample. The risk is for narrow arithmetic.
  SampleEvidence draw(double threshold, const ArithmeticOption& option, Risk risk) {
    const SumSample<T> step{deflation_.models(),
                            StreamFor<Purpose::inclusion>(call_.seed, draws_++), threshold,
                            Summation::in(option.arithmetic, precision_of<T>, call_, by_peaks())};
    call_.context.stage("multiplying a sample");
    const TermTotals totals = run_sum<T>(call_.context, deflation_.chunk(), step, out_);
    // Apart from the sample, so that these few heavy terms go through few roundings.
    if (exact_shape_.terms > 0) {
      multiply(call_.context, PanelLoader<T>{exact_shape_, {}, deflation_.exact_terms()}, out_,
               {factor(), 1});
    }
    arithmetic_ = summation_bound(deflation_.problem(), deflation_.lengths(), totals,
                                  loading_roundings + exact_shape_.terms + 4, std::move(risk));
    arithmetic_.frobenius += exact_terms_rounding(0);
    option_ = option;
    norm_ = mirror_and_measure(call_.context, out_, inputs_.shape.symmetric) / factor();
    samples_ = totals.samples;
    return totals.evidence;
  }

  /// What to report for this bound, if that meets the tolerance.
  std::optional<Estimate> accepted(Certificate certificate, const ErrorBound& bound) const {
    const Index directions = residual_.directions;
    const Estimate estimate{method_of(certificate, directions),
                            norm_ * factor(),
                            bound.with_factor(factor()),
                            samples_,
                            directions,
                            speedup_limit(inputs_, directions, samples_, option_.speed),
                            option_.arithmetic.precision};
    if (!call_.accepts(finished(call_.context, deflation_.problem(), out_, estimate)))
      return std::nullopt;
    return estimate;
  }

  /// Takes note that the true weights are so much of their ceilings.
  void correct_weights(double ratio) {
    const WeightProfile& weights = residual_.weights = residual_.weights.scaled(ratio);
    const double residual = std::max(residual_.norm(), weights.root_sum_of_squares());
    norm_ = std::hypot(deflation_.exact_norm(), expected::residual_norm * residual);
  }

  /// Foreseen, until there is a sample to measure.
  SampleBudget budget() const {
    const double mass = residual_.weights.mass();
    // Standardised columns have a mean square of one.
    const double trace = inputs_.terms() * static_cast<double>(inputs_.shape.rows);
    return {inputs_.tolerance.allowed(norm_),
            deflation_.rounding().frobenius +
                product_rounding<T>(inputs_.shape, longest_run, mass) + exact_terms_rounding(mass),
            rescaling_margin(inputs_, norm_, trace)};
  }

  /// Whether a sample at this threshold should cost less than starting again without one.
  bool pays(double threshold, const ArithmeticOption& option) const {
    const double samples = (by_peaks() ? residual_.peaks : residual_.weights).samples(threshold);
    const double cost = sample_cost(inputs_, residual_.directions, option, samples);
    return std::isfinite(norm_) && worth_sampling(inputs_, samples, cost, rival_cost_);
  }

  double exact_terms_rounding(double other_mass) const {
    return product_rounding<T>(exact_shape_, exact_shape_.terms + 4,
                               sizes_of(deflation_.exact_terms()).mass + other_mass);
  }
  /// Bounds every error but that of sampling.
  ErrorBound rounding() const { return deflation_.rounding() + arithmetic_; }
  double factor() const { return deflation_.problem().factor; }
  bool by_peaks() const { return inputs_.tolerance.norm == Norm::entry; }

  Call& call_;
  const Deflation<T>& deflation_;
  const PlanInputs& inputs_;
  ResidualForecast residual_;
  double rival_cost_;
  MatrixView<T> out_;
  ProductShape exact_shape_;
  double norm_ = 0;
  int draws_ = 0;
  // Of the last sample.
  ErrorBound arithmetic_ = {0, 0};
  ArithmeticOption option_;
  Index samples_ = 0;
};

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

  // The estimate = the exact terms + Σ kept residual terms / πₖ.
  DeflatedProduct<T> product(call, deflation, inputs, attempt, out);
  return by_peaks ? product.certify_entries(attempt.option.value(), cap, std::move(risk))
                  : product.certify_whole(std::move(risk));
}

SKETCHMUL_INSTANTIATE(deflated_product);

}  // namespace sketchmul
