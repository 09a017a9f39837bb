#include "product/sampled_product.hpp"

#include "bounds/certificate.hpp"
#include "bounds/probes.hpp"
#include "bounds/rounding.hpp"
#include "product/correlation.hpp"
#include "steps/partial_sum.hpp"
#include "steps/survey.hpp"

namespace sketchmul {
namespace {

constexpr double survey_share = 0.1;
constexpr double probe_share = 0.15;
constexpr double smallest_survey = 48;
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
        out_(out) {}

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
      const double bound = refine(ladder.descend_to(step), probe_risk);
      if (!std::isfinite(norm_)) break;
      if (bound <= inputs_.tolerance.allowed(norm_)) return estimate(bound);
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

  double rounding() const {
    return rounding_allowance<T>(inputs_.shape, norm_, deflation_.magnitude());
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

  /// Brings the estimate to a lower threshold, and returns its bound.
  double refine(Rung rung, Risk& probe_risk) {
    const double threshold = rung.threshold();
    const double ratio = threshold / threshold_;
    const SumSample<T> step{deflation_.models(), rung.inclusion(), threshold, threshold_};
    call_.context.stage("multiplying a sample");
    narrowing_ *= ratio;
    std::optional<TermTotals> totals =
        started() ? std::nullopt : add_narrow_terms(step, probe_risk);
    if (!totals) totals = add_terms(step, ratio);
    threshold_ = totals->evidence.threshold = threshold;
    samples_ = totals->samples;

    Risk risk = std::move(rung).risk();
    const double predicted =
        predict_bound(residual_.weights, survey_, threshold, risk.peek(), rescaling());
    double bound = certify_sample(totals->evidence, survey_.eigenvalue(threshold), std::move(risk));
    if (inputs_.unit_diagonal) {
      bound += rescaling_change<T>(call_.context, out_, deflation_.problem().sides[0].map.scale()) /
               factor();
    }
    surprise_ = std::clamp(bound / predicted, 1.0, 3.0);
    return bound + narrowing_ + rounding();
  }

  /// In the working precision. The old estimate keeps `ratio` of the exact terms, and they make up
  /// the rest.
  TermTotals add_terms(const SumSample<T>& step, double ratio) {
    const Panel<const T> exact = deflation_.exact_terms();
    Matrix<T> sides[] = {Matrix<T>(exact.left), Matrix<T>(exact.right)};
    for (Matrix<T>& side : sides) {
      scale_row(side.data(), side.size(), static_cast<T>(std::sqrt(1 - ratio)), side.data());
    }
    TermTotals totals = run_sum<T>(call_.context, deflation_.chunk(), step,
                                   {out_, ratio, {sides[0].view(), sides[1].view()}});
    measure();
    return totals;
  }

  /// Writes the first estimate in the narrowest arithmetic whose probes leave the sample enough of
  /// the tolerance, if there is one.
  std::optional<TermTotals> add_narrow_terms(SumSample<T> step, Risk& risk) {
    ProductShape exact_shape = inputs_.shape;
    const Panel<const T> exact = deflation_.exact_terms();
    exact_shape.terms = exact.left.rows;
    while (plan_.option.arithmetic.narrow()) {
      step.how = {false, false, plan_.option.arithmetic, call_.seed, call_.narrow_attempts++};
      Probes<T> probes(inputs_.shape, step.how.arithmetic, step.how.seed, step.how.attempt);
      TermTotals totals = run_sum<T>(call_.context, deflation_.chunk(), step, {out_});
      probes.add(totals.probed, factor());
      if (exact_shape.terms > 0)
        multiply(call_.context, PanelLoader<T>{exact_shape, {}, exact}, out_, {factor(), 1});
      probes.add(exact, factor());
      measure();
      const double bound =
          probes.bound(call_.context, out_, risk.split(0.8)) / factor() + rounding();
      if (bound <= narrowing(step.threshold) + 0.3 * allowed()) {
        narrowing_ = bound;
        return totals;
      }
      plan_.option = choose_arithmetic(inputs_, residual_, plan_, allowed(),
                                       wider(plan_.option.arithmetic.precision));
    }
    return std::nullopt;
  }

  void measure() {
    norm_ = mirror_and_measure(call_.context, out_, inputs_.shape.symmetric) / factor();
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
  SamplePlan plan_;
  Survey survey_;
  double norm_ = 0;      // Foreseen, until there is an estimate to measure.
  double surprise_ = 1;  // The last bound over its prediction.
  double threshold_ = std::numeric_limits<double>::infinity();
  double narrowing_ = 0;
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
  const Projection<T>& projection = sums.projection;
  ++call.passes;
  // Terms this far above the pilot's could overflow once they are scaled up.
  constexpr double largest = std::is_same_v<T, float> ? 1e30 : 1e100;
  if (!projection.finite()) return std::nullopt;
  for (const SideProjection<T>& side : projection.sides) {
    if (side.sum_of_squares > largest) return std::nullopt;
  }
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
