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
                                const Attempt& attempt, MatrixView<T> out)
    : call_(call),
      deflation_(deflation),
      inputs_(inputs),
      residual_(attempt.residual),
      rival_cost_(attempt.rival_cost),
      out_(out),
      exact_shape_(inputs.shape) {
  exact_shape_.terms = deflation.exact_terms().left.rows;
  const bool by_peaks = inputs.tolerance.norm == Norm::entry;
  (by_peaks ? residual_.peaks : residual_.weights) = deflation.weights();
  correct_weights(1);
}

template <class T>
void RunningSample<T>::correct_weights(double ratio) {
  const WeightProfile& weights = residual_.weights = residual_.weights.scaled(ratio);
  const double residual = std::max(residual_.norm(), weights.root_sum_of_squares());
  norm_ = std::hypot(deflation_.exact_norm(), expected::residual_norm * residual);
}

template <class T>
double RunningSample<T>::exact_terms_rounding(double other_mass) const {
  return product_rounding<T>(exact_shape_, exact_shape_.terms + 4,
                             sizes_of(deflation_.exact_terms()).mass + other_mass);
}

template <class T>
SampleBudget RunningSample<T>::budget() const {
  const double mass = residual_.weights.mass();
  // Standardised columns have a mean square of one.
  const double trace = inputs_.terms() * static_cast<double>(inputs_.shape.rows);
  return {inputs_.tolerance.allowed(norm_),
          deflation_.rounding().frobenius + product_rounding<T>(inputs_.shape, longest_run, mass) +
              exact_terms_rounding(mass),
          rescaling_margin(inputs_, norm_, trace)};
}

template <class T>
bool RunningSample<T>::pays(double threshold, const ArithmeticOption& option) const {
  const double samples = deflation_.lengths().known() ? residual_.peaks.samples(threshold)
                                                      : residual_.weights.samples(threshold);
  const double cost =
      sample_cost(inputs_, residual_.directions, option, samples, static_cast<double>(samples_));
  return std::isfinite(norm_) && worth_sampling(inputs_, samples, cost, rival_cost_);
}

template <class T>
SampleEvidence RunningSample<T>::descend(const Rung& rung, const ArithmeticOption& option,
                                         Risk risk) {
  const double ratio = rung.threshold() / threshold_;
  const SumSample<T> step{
      deflation_.models(), rung.inclusion(), rung.threshold(), threshold_,
      Summation::in(option.arithmetic, precision_of<T>, call_, deflation_.lengths().known())};
  call_.context.stage("multiplying a sample");
  const TermTotals totals = run_sum<T>(call_.context, deflation_.chunk(), step, {out_, ratio});
  // The old estimate keeps `ratio` of the exact terms. They are multiplied apart from the sample,
  // so that these few heavy terms go through few roundings.
  if (exact_shape_.terms > 0) {
    multiply(call_.context, PanelLoader<T>{exact_shape_, {}, deflation_.exact_terms()}, out_,
             {(1 - ratio) * factor(), 1});
  }
  ErrorBound bound = summation_bound(deflation_.problem(), deflation_.lengths(), totals,
                                     loading_roundings + exact_shape_.terms + 4, std::move(risk));
  bound.frobenius += exact_terms_rounding(ratio * norm_);
  if (ratio > 0) {
    // The old estimate goes through the roundings of the new terms.
    const double relative =
        rounding_error<T>(totals.depth + 4) + rounding_error<float>(totals.narrow_depth);
    bound += ratio * (arithmetic_.frobenius + 1.001 * relative * norm_);
  } else {
    first_option_ = option;
  }
  arithmetic_ = bound;
  norm_ = mirror_and_measure(call_.context, out_, inputs_.shape.symmetric) / factor();
  threshold_ = rung.threshold();
  samples_ = totals.samples;
  return totals.evidence;
}

template <class T>
double RunningSample<T>::judge(const Probes& probes, Risk risk) const {
  return probes.judge<T>(call_.context, out_, norm_ * factor(), std::move(risk)) / factor();
}

template <class T>
std::optional<Estimate> RunningSample<T>::accepted(Certificate certificate,
                                                   const ErrorBound& bound) const {
  const Index directions = residual_.directions;
  const Estimate estimate{method_of(certificate, directions),
                          norm_ * factor(),
                          bound.with_factor(factor()),
                          samples_,
                          directions,
                          speedup_limit(inputs_, directions, samples_, first_option_.speed),
                          first_option_.arithmetic.precision};
  if (!call_.accepts(finished(call_.context, deflation_.problem(), out_, estimate)))
    return std::nullopt;
  return estimate;
}

template class RunningSample<float>;
template class RunningSample<double>;

}  // namespace sketchmul
