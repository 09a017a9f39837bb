#include "product/sampled_product.hpp"

#include "bounds/certificate.hpp"
#include "bounds/probes.hpp"
#include "bounds/rounding.hpp"
#include "gemm/runs.hpp"
#include "product/correlation.hpp"
#include "steps/partial_sum.hpp"
#include "steps/survey.hpp"

namespace sketchmul {
namespace {

constexpr double survey_share = 0.1;
constexpr double probe_share = 0.15;
constexpr double smallest_survey = 48;
// Subtracting the model, and casting and applying the root of a coefficient, on each side.
constexpr Index loading_roundings = 8;
// λ is bounded for thresholds up to this multiple of the one foreseen.
constexpr double survey_headroom = 2.5;

/// The certificate that a sample at this threshold should earn, a little on the high side so that
/// few samples need refining.
double predict_bound(const WeightProfile& weights, const Survey& survey, double threshold,
                     double probability, double rescaling) {
  const double mass = weights.light_mass(threshold);
  const double luck = 1 + 1.3 / std::sqrt(mass / threshold + 1) + 0.02;
  const double variance = luck * weights.variance(threshold);
  const SampleEvidence evidence{threshold, luck * mass / threshold, variance,
                                mass / survey.weight_ratio};
  return certify_sample(evidence, survey.eigenvalue(threshold), Risk(probability)) +
         rescaling * std::sqrt(variance);
}

/// One estimate, and its refinements. Norms and bounds are without the problem's factor.
template <class T>
class Sampler {
 public:
  Sampler(Call& call, const Deflation<T>& deflation, const PlanInputs& inputs, const Plan& plan,
          MatrixView<T> out)
      : call_(call),
        deflation_(deflation),
        inputs_(inputs),
        residual_{plan.directions, deflation.weights(), plan.coherence, plan.concentration},
        rival_cost_(plan.rival_cost),
        out_(out),
        exact_mass_(sizes_of(deflation.exact_terms()).mass) {}

  std::optional<Estimate> run(Risk risk) {
    foresee_norm();
    if (!(allowed() > 0)) return std::nullopt;
    plan_ = plan_sample(inputs_, residual_, allowed(), rescaling());
    // So far the weights are only bounds, which makes the sample look larger than it will be.
    if (!worth_sampling(inputs_, plan_.samples / 2, plan_.cost / 2, rival_cost_))
      return std::nullopt;
    const bool bounds_eigenvalue = plan_.survey > 0;
    survey_ = survey(call_.context, deflation_, std::max(plan_.survey, smallest_survey),
                     bounds_eigenvalue ? survey_headroom * plan_.threshold : 0, call_.seed,
                     risk.split(bounds_eigenvalue ? survey_share : 0));
    residual_.weights = residual_.weights.scaled(survey_.weight_ratio);
    foresee_norm();
    Risk probe_risk = risk.split(plan_.option.arithmetic.narrow() ? probe_share : 0);
    const double top = best_threshold(risk.peek() * Ladder::top_share);
    Ladder ladder(top, std::move(risk), call_.seed);
    for (int step = 0; step < Ladder::rungs && pays(ladder.threshold(step));
         step = next_step(ladder)) {
      const Estimate estimate = refine(ladder.descend_to(step), probe_risk);
      if (!std::isfinite(norm_)) break;
      if (call_.accepts(estimate)) return estimate;
    }
    return std::nullopt;
  }

 private:
  void foresee_norm() {
    const WeightProfile& weights = residual_.weights;
    const double residual =
        std::max(residual_.coherence * weights.mass(), weights.root_sum_of_squares());
    // The residual's norm is the pilot's guess, so it is marked down.
    norm_ = std::hypot(deflation_.exact_norm(), 0.85 * residual);
  }

  /// The worst case of rounding in the working precision; foreseen, until there is an estimate.
  double rounding() const {
    const double sample = product_rounding<T>(inputs_.shape, longest_run, residual_.weights.mass());
    return deflation_.rounding() + (started() ? rounding_ : sample + exact_terms_rounding());
  }
  double exact_terms_rounding() const {
    const Panel<const T> exact = deflation_.exact_terms();
    return product_rounding<T>(exact_shape(), exact.left.rows + 4, exact_mass_ + norm_);
  }
  ProductShape exact_shape() const {
    ProductShape shape = inputs_.shape;
    shape.terms = deflation_.exact_terms().left.rows;
    return shape;
  }
  /// What the tolerance leaves for the sampling error.
  double allowed() const { return inputs_.tolerance.allowed(norm_) - rounding(); }
  double rescaling() const {
    const ProductShape& shape = inputs_.shape;
    return rescaling_margin(inputs_, norm_, static_cast<double>(shape.terms * shape.rows));
  }
  /// The part of the bound that is owed to narrow arithmetic, which only the first sample uses.
  double narrowing(double threshold) const {
    return started() ? narrowing_ * threshold / threshold_
                     : narrowing_bound(residual_.weights, threshold, plan_.option);
  }
  bool started() const { return std::isfinite(threshold_); }
  bool suffices(double threshold, double probability) const {
    const double sampling =
        predict_bound(residual_.weights, survey_, threshold, probability, rescaling());
    return surprise_ * sampling + narrowing(threshold) <= allowed();
  }

  double best_threshold(double probability) const {
    double high = std::max(allowed(), std::numeric_limits<double>::min());
    high = std::min(high, 4 * residual_.weights.threshold_for_variance(high * high));
    double low = high / 4096;
    for (int step = 0; step < 10; ++step) {
      const double middle = std::sqrt(low) * std::sqrt(high);
      (suffices(middle, probability) ? low : high) = middle;
    }
    return low;
  }

  int next_step(const Ladder& ladder) const {
    int step = ladder.next_step();
    while (step < Ladder::rungs && !suffices(ladder.threshold(step), ladder.probability(step)))
      ++step;
    return step;
  }

  bool pays(double threshold) const {
    const double samples = residual_.weights.samples(threshold);
    const ArithmeticOption option =
        started() ? working_arithmetic(inputs_.shape, inputs_.working) : plan_.option;
    const double cost =
        sample_cost(inputs_, residual_.directions, option, samples, static_cast<double>(samples_));
    return allowed() > 0 && worth_sampling(inputs_, samples, cost, rival_cost_);
  }

  /// Brings the estimate to a lower threshold.
  Estimate refine(Rung rung, Risk& probe_risk) {
    const double threshold = rung.threshold();
    const double ratio = threshold / threshold_;
    const SumSample<T> step{deflation_.models(), rung.inclusion(), threshold, threshold_};
    call_.context.stage("multiplying a sample");
    narrowing_ *= ratio;
    std::optional<TermTotals> totals =
        started() ? std::nullopt : add_narrow_terms(step, probe_risk);
    if (!totals) totals = add_terms(step, ratio);
    threshold_ = threshold;
    samples_ = totals->samples;

    Risk risk = std::move(rung).risk();
    const double predicted =
        predict_bound(residual_.weights, survey_, threshold, risk.peek(), rescaling());
    const double sampling =
        certify_sample(totals->evidence, survey_.eigenvalue(threshold), std::move(risk));
    const double others = narrowing_ + rounding();
    const Estimate result =
        finished(call_.context, deflation_.problem(), out_, estimate(sampling + others));
    surprise_ = std::clamp((result.error_bound / factor() - others) / predicted, 1.0, 3.0);
    return result;
  }

  /// In the working precision. The old estimate keeps `ratio` of the exact terms, and they make up
  /// the rest.
  TermTotals add_terms(const SumSample<T>& step, double ratio) {
    TermTotals totals = run_sum<T>(call_.context, deflation_.chunk(), step, {out_, ratio});
    const double mass = totals.terms.sizes.mass + ratio * norm_;
    add_exact_terms(1 - ratio);
    rounding_ = ratio * rounding_ + exact_terms_rounding() +
                product_rounding<T>(inputs_.shape, totals.depth + loading_roundings, mass);
    return totals;
  }

  /// Apart from the sample, so that these few heavy terms go through few roundings.
  void add_exact_terms(double share) {
    if (exact_shape().terms > 0) {
      multiply(call_.context, PanelLoader<T>{exact_shape(), {}, deflation_.exact_terms()}, out_,
               {share * factor(), 1});
    }
    norm_ = mirror_and_measure(call_.context, out_, inputs_.shape.symmetric) / factor();
  }

  /// Writes the first estimate in the narrowest arithmetic whose probes leave the sample enough of
  /// the tolerance, if there is one.
  std::optional<TermTotals> add_narrow_terms(SumSample<T> step, Risk& risk) {
    while (plan_.option.arithmetic.narrow()) {
      step.how = {plan_.option.arithmetic, call_.new_probes(plan_.option.arithmetic.probes)};
      TermTotals totals = run_sum<T>(call_.context, deflation_.chunk(), step, {out_});
      add_exact_terms(1);
      Probes probes(inputs_.shape, step.how.probes);
      probes.add(totals.terms, factor());
      probes.add(probes.probe(deflation_.exact_terms()), factor());
      const double bound = probes.judge<T>(call_.context, out_, risk.split(0.8)).bound / factor();
      if (bound <= narrowing(step.threshold) + 0.3 * allowed()) {
        narrowing_ = bound;
        rounding_ = product_rounding<T>(inputs_.shape, loading_roundings, totals.terms.sizes.mass);
        return totals;
      }
      plan_.option = choose_arithmetic(inputs_, residual_, plan_, allowed(),
                                       wider(plan_.option.arithmetic.precision));
    }
    return std::nullopt;
  }

  double factor() const { return deflation_.problem().factor; }

  Estimate estimate(double bound) const {
    const Index directions = residual_.directions;
    return {directions > 0 ? Method::deflate : Method::sample,
            norm_ * factor(),
            bound * factor(),
            samples_,
            directions,
            speedup_limit(inputs_, directions, samples_, plan_.option.speed),
            plan_.option.arithmetic.precision};
  }

  Call& call_;
  const Deflation<T>& deflation_;
  const PlanInputs& inputs_;
  ResidualForecast residual_;
  double rival_cost_;
  MatrixView<T> out_;
  double exact_mass_;
  SamplePlan plan_;
  Survey survey_;
  double norm_ = 0;      // Foreseen, until there is an estimate to measure.
  double surprise_ = 1;  // The last bound over its prediction.
  double threshold_ = std::numeric_limits<double>::infinity();
  double narrowing_ = 0;  // What the probes found in the first estimate, as far as it remains.
  double rounding_ = 0;   // Of the multiplications in the working precision.
  Index samples_ = 0;
};

}  // namespace

template <class T>
std::optional<Estimate> sampled_product(Call& call, const Problem<T>& problem,
                                        const PlanInputs& inputs, const Plan& plan,
                                        std::span<const Basis<T>> bases, MatrixView<T> out,
                                        Risk risk) {
  call.context.stage("weighing terms");
  TermState<T> state;
  const Chunk<T> chunk{problem, &state};
  const ProjectionSums<T> sums =
      run_step(call.context, chunk, Project<T>{{bases.begin(), bases.end()}});
  ++call.passes;
  if (!is_tame(sums.projection)) return std::nullopt;
  const Deflation<T> deflation(call.context, chunk, bases, sums);
  return Sampler<T>(call, deflation, inputs, plan, out).run(std::move(risk));
}

template std::optional<Estimate> sampled_product(Call&, const Problem<float>&, const PlanInputs&,
                                                 const Plan&, std::span<const Basis<float>>,
                                                 MatrixView<float>, Risk);
template std::optional<Estimate> sampled_product(Call&, const Problem<double>&, const PlanInputs&,
                                                 const Plan&, std::span<const Basis<double>>,
                                                 MatrixView<double>, Risk);

}  // namespace sketchmul
