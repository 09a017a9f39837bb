#include "product/mixed_product.hpp"

#include <numeric>

#include "product/correlation.hpp"
#include "product/measure.hpp"
#include "source/moments.hpp"
#include "steps/deflation.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

/// The leading mixed terms V·L and V·R, and what they leave of the others.
template <class T>
class Mixture {
 public:
  Mixture(Call& call, const TermsAtHand<T>& terms, MatrixView<const T> directions,
          MatrixView<T> out)
      : call_(call),
        problem_(terms.problem()),
        terms_(terms.panel()),
        directions_(directions),
        out_(out) {
    call.context.stage("mixing terms");
    for (std::size_t s = 0; s < problem_.sides.size(); ++s) {
      Tile<T>& side = mixed_.emplace_back(directions.rows, terms_.side(s).cols);
      multiply<T>(call.context, directions, terms_.side(s), side.view());
    }
    ++call.passes;
  }

  /// Writes the product of the leading terms alone, if the probes find that the rest is small
  /// enough. They judge the factors, so the result is never read.
  std::optional<Estimate> drop_residuals(Index count, const Probes& probes, Risk risk) {
    const ProbedTerms kept = probes.probe(leading(count));
    const double factor = problem_.factor;
    const double rounding = product_rounding<T>(shape(count), count + 4, kept.sizes.mass, factor);
    Estimate estimate{Method::compress, factor * kept.sizes.mass,
                      probes.judge(kept, factor, std::move(risk)) + rounding, count, count};
    const bool fits = kept.sizes.mass * std::max(factor, 1.0) < std::numeric_limits<T>::max() / 2;
    // The mass is at least the norm, and much quicker to find.
    if (!fits || !call_.accepts(estimate)) return std::nullopt;
    estimate.norm = factor * norm_of_terms(call_.context, leading(count)) - rounding;
    if (!call_.accepts(estimate)) return std::nullopt;
    write_leading(count);
    if (problem_.sides.size() == 1) mirror_and_measure(call_.context, out_, true);
    return accepted(estimate);
  }

  std::optional<Estimate> keep_residuals(Index count, Arithmetic arithmetic, const Probes& probes,
                                         Risk risk) {
    write_leading(count);
    const auto load_residuals = [&](Range terms, Panel<T> to, int /*worker*/) {
      for (std::size_t s = 0; s < mixed_.size(); ++s) {
        load<T>(terms_.side(s).row_range(terms.first, terms.count), to.side(s));
        small_gemm<T>(to.side(s),
                      directions_.block(0, terms.first, count, terms.count).transposed(),
                      mixed_[s].top(count), Update::subtract);
      }
      return terms.count;
    };
    sum_loaded<T>(call_.context, problem_, {problem_.shape(), load_residuals},
                  {arithmetic, call_.new_probes(0), false}, {out_, 1});
    ++call_.passes;
    if (problem_.sides.size() == 1) mirror_and_measure(call_.context, out_, true);
    const auto [norm, bound] = probes.judge<T>(call_.context, out_, std::move(risk));
    return accepted(
        {Method::compress, norm, bound, terms_.left.rows, count, 1, arithmetic.precision});
  }

 private:
  Panel<const T> leading(Index count) const {
    return {mixed_.front().top(count), mixed_.back().top(count)};
  }
  ProductShape shape(Index count) const {
    return {count, out_.rows, out_.cols, mixed_.size() == 1};
  }

  void write_leading(Index count) {
    call_.context.stage("multiplying");
    multiply(call_.context, PanelLoader<T>{shape(count), {}, leading(count)}, out_,
             {problem_.factor});
  }

  std::optional<Estimate> accepted(Estimate estimate) const {
    estimate = finished(call_.context, problem_, out_, estimate);
    return call_.accepts(estimate) ? std::optional(estimate) : std::nullopt;
  }

  Call& call_;
  const Problem<T>& problem_;
  Panel<const T> terms_;
  MatrixView<const T> directions_;
  MatrixView<T> out_;
  std::vector<Tile<T>> mixed_;
};

}  // namespace

template <class T>
TermsAtHand<T>::TermsAtHand(Call& call, Problem<T> problem) : problem_(std::move(problem)) {
  if (!copies(problem_)) {
    panel_ = {*problem_.sides.front().source->dense(), *problem_.sides.back().source->dense()};
    return;
  }
  std::vector<Index> all(problem_.shape().terms);
  std::iota(all.begin(), all.end(), 0);
  copies_ = gather_terms(call.context, problem_, all);
  ++call.passes;
  for (std::size_t s = 0; s < copies_.size() && (problem_.mapped || problem_.centred); ++s) {
    const MatrixView<T> rows = copies_[s].view();
    ColumnMap<T>& map = problem_.sides[s].map;
    if (!problem_.mapped) shift_to_mean<T>(map = ColumnMap<T>(rows.cols), rows);
    load_mapped<T>(rows, map.view(), rows);
  }
  problem_.mapped = problem_.mapped || problem_.centred;
  panel_ = {copies_.front().view(), copies_.back().view()};
}

// The attempts are fixed before the probes are drawn, so they can share them.
template <class T>
std::optional<Estimate> mixed_product(Call& call, const TermsAtHand<T>& terms,
                                      const MixingPilot<T>& pilot, const PlanInputs& inputs,
                                      const Forecast& forecast, const MixingPlan& plan,
                                      MatrixView<T> out, Risk risk) {
  // If the forecast was too hopeful, half as many terms again cost little.
  const Index most =
      plan.residuals ? plan.directions : std::min(3 * plan.directions / 2, pilot.size());
  const Probes probes = probe_product(call, terms.problem(), call.new_probes(plan.probes));
  if (!probes.finite()) return std::nullopt;
  Mixture<T> mixture(call, terms, pilot.directions(most), out);
  std::optional<Estimate> estimate;
  double speed = 1;
  for (const Index count : {(2 * plan.directions + 2) / 3, plan.directions, most}) {
    if (!plan.residuals && !estimate)
      estimate = mixture.drop_residuals(count, probes, risk.split(0.3));
  }
  const auto option_from = [&](Precision narrowest) {
    const auto residual = std::find_if(forecast.residuals.rbegin(), forecast.residuals.rend(),
                                       [&](const auto& other) { return other.directions <= most; });
    return cheapest_narrow(inputs, *residual, inputs.tolerance.allowed(forecast.norm), narrowest);
  };
  for (auto option = plan.residuals ? plan.residuals : option_from(Precision::int8);
       !estimate && option; option = option_from(wider(option->arithmetic.precision))) {
    estimate = mixture.keep_residuals(most, option->arithmetic, probes, risk.split(attempt_share));
    speed = option->speed;
    // Wider arithmetic gains nothing from the mixing.
    if (inputs.method == Method::automatic) break;
  }
  if (estimate) {
    const Index residuals = estimate->precision ? estimate->samples : 0;
    estimate->speedup_limit = speedup_limit(
        inputs, ceil_div(estimate->directions, inputs.shape.symmetric ? 1 : 2), residuals, speed);
  }
  return estimate;
}

template class TermsAtHand<float>;
template class TermsAtHand<double>;
template std::optional<Estimate> mixed_product(Call&, const TermsAtHand<float>&,
                                               const MixingPilot<float>&, const PlanInputs&,
                                               const Forecast&, const MixingPlan&,
                                               MatrixView<float>, Risk);
template std::optional<Estimate> mixed_product(Call&, const TermsAtHand<double>&,
                                               const MixingPilot<double>&, const PlanInputs&,
                                               const Forecast&, const MixingPlan&,
                                               MatrixView<double>, Risk);

}  // namespace sketchmul
