#include "product/running_sample.hpp"

#include "engine/runs.hpp"
#include "product/correlation.hpp"
#include "steps/partial_sum.hpp"

namespace sketchmul {
namespace {

// Subtracting the model, and casting and applying the root of a coefficient, on each side.
constexpr Index loading_roundings = 8;

}  // namespace

template <class T>
RunningSample<T>::RunningSample(Call& call, const Deflation<T>& deflation, const PlanInputs& inputs,
                                const Plan& plan, MatrixView<T> out)
    : call_(call),
      deflation_(deflation),
      inputs_(inputs),
      residual_{plan.directions, deflation.weights(), plan.coherence, plan.concentration},
      rival_cost_(plan.rival_cost),
      out_(out),
      exact_shape_(inputs.shape),
      exact_mass_(sizes_of(deflation.exact_terms()).mass) {
  exact_shape_.terms = deflation.exact_terms().left.rows;
  correct_weights(1);
}

template <class T>
void RunningSample<T>::correct_weights(double ratio) {
  const WeightProfile& weights = residual_.weights = residual_.weights.scaled(ratio);
  const double residual =
      std::max(residual_.coherence * weights.mass(), weights.root_sum_of_squares());
  norm_ = std::hypot(deflation_.exact_norm(), expected::residual_norm * residual);
  rounding_ = product_rounding<T>(inputs_.shape, longest_run, weights.mass()) +
              exact_terms_rounding(weights.mass());
}

template <class T>
void RunningSample<T>::scout_norm() {
  const double mass = residual_.weights.mass();
  const double threshold = mass / (limits::scout_of_terms * inputs_.terms());
  if (!std::isnormal(threshold)) return;
  // The real sample's thresholds must not depend on the numbers that draw it.
  constexpr std::uint64_t own_stream = 1;
  descend(Ladder(threshold, Risk(1), call_.seed, own_stream).descend_to(0), {});
  const double known =
      std::hypot(deflation_.exact_norm(), std::sqrt(residual_.weights.variance(threshold)));
  if (norm_ > known) {
    const double found = std::sqrt(norm_ - known) * std::sqrt(norm_ + known) / mass;
    residual_.coherence = std::max(residual_.coherence, std::min(found, 1.0));
  }
  restart();
}

template <class T>
double RunningSample<T>::exact_terms_rounding(double other_mass) const {
  return product_rounding<T>(exact_shape_, exact_shape_.terms + 4, exact_mass_ + other_mass);
}

template <class T>
SampleBudget RunningSample<T>::budget() const {
  // Standardised columns have a mean square of one.
  const double trace = inputs_.terms() * static_cast<double>(inputs_.shape.rows);
  return {inputs_.tolerance.allowed(norm_), deflation_.rounding() + rounding_,
          rescaling_margin(inputs_, norm_, trace)};
}

template <class T>
bool RunningSample<T>::pays(double threshold, const ArithmeticOption& option) const {
  const double samples = residual_.weights.samples(threshold);
  const double cost =
      sample_cost(inputs_, residual_.directions, option, samples, static_cast<double>(samples_));
  return std::isfinite(norm_) && worth_sampling(inputs_, samples, cost, rival_cost_);
}

template <class T>
TermTotals RunningSample<T>::descend(const Rung& rung, const Summation& how) {
  const double ratio = rung.threshold() / threshold_;
  const SumSample<T> step{deflation_.models(), rung.inclusion(), rung.threshold(), threshold_, how};
  call_.context.stage("multiplying a sample");
  TermTotals totals = run_sum<T>(call_.context, deflation_.chunk(), step, {out_, ratio});
  // The old estimate keeps `ratio` of the exact terms. They are multiplied apart from the sample,
  // so that these few heavy terms go through few roundings.
  if (exact_shape_.terms > 0) {
    multiply(call_.context, PanelLoader<T>{exact_shape_, {}, deflation_.exact_terms()}, out_,
             {(1 - ratio) * factor(), 1});
  }
  const double mass = totals.terms.sizes.mass + ratio * norm_;
  // Where arithmetic is narrow, probes see all but the loading.
  rounding_ = how.narrow
                  ? product_rounding<T>(inputs_.shape, loading_roundings, mass)
                  : ratio * rounding_ + exact_terms_rounding(mass) +
                        product_rounding<T>(inputs_.shape, totals.depth + loading_roundings, mass);
  norm_ = mirror_and_measure(call_.context, out_, inputs_.shape.symmetric) / factor();
  threshold_ = rung.threshold();
  samples_ = totals.samples;
  return totals;
}

template <class T>
std::pair<TermTotals, double> RunningSample<T>::start_narrow(const Rung& rung,
                                                             Arithmetic arithmetic, Risk risk) {
  restart();
  const Summation how{arithmetic, call_.new_probes(arithmetic.probes)};
  TermTotals totals = descend(rung, how);
  Probes probes(inputs_.shape, how.probes);
  probes.add(totals.terms, factor());
  probes.add(probes.probe(deflation_.exact_terms()), factor());
  return {std::move(totals), judge(probes, std::move(risk))};
}

template <class T>
void RunningSample<T>::restart() {
  threshold_ = std::numeric_limits<double>::infinity();
  samples_ = 0;
  correct_weights(1);
}

template <class T>
double RunningSample<T>::judge(const Probes& probes, Risk risk) const {
  return probes.judge<T>(call_.context, out_, std::move(risk)).bound / factor();
}

template <class T>
Estimate RunningSample<T>::estimate(const SamplePlan& plan, double bound) const {
  const Index directions = residual_.directions;
  return finished(
      call_.context, deflation_.problem(), out_,
      {method_of(plan.certificate, directions), norm_ * factor(), bound * factor(), samples_,
       directions, speedup_limit(inputs_, directions, samples_, plan.option.speed),
       plan.option.arithmetic.precision});
}

template class RunningSample<float>;
template class RunningSample<double>;

}  // namespace sketchmul
