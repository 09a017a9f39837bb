#include "product/planner.hpp"

#include <cmath>

#include "product/rounding.hpp"

namespace sketchmul {
namespace {

// Costs for one number of the input, unless they say otherwise.
constexpr double read_cost = 36;
constexpr double pass_cost = 44;
constexpr double direction_cost = 4.4;
constexpr double gather_cost = 90;
constexpr double scattered_gather_cost = 400;
constexpr double lanczos_cost = 420;
constexpr double cost_per_term = 3000;
constexpr double cost_per_call = 2e7;
// Candidates for each term kept.
constexpr double screening = 1.3;
// An approximation must promise to save this much, since forecasts err.
constexpr double most_of_exact = 0.88;

constexpr double infinity = std::numeric_limits<double>::infinity();

double width_of(const Situation& situation) {
  return static_cast<double>(situation.shape.term_width());
}

double terms_of(const Situation& situation) {
  return static_cast<double>(situation.shape.terms);
}

double load_cost(const Situation& situation, double directions) {
  return width_of(situation) *
         ((situation.scattered ? scattered_gather_cost : gather_cost) + 2.5 * directions);
}

double pass_and_model_cost(const Situation& situation, double k) {
  const double width = width_of(situation);
  const double pass = width * (pass_cost + direction_cost * k) + cost_per_term + 8 * k * k;
  const double model = k * width * (200 + 25 * k) + 250 * k * k * k;
  const double exact_terms = situation.shape.symmetric ? k : 2 * k;
  return terms_of(situation) * pass + model + exact_terms * situation.shape.flops_per_term() +
         cost_per_call;
}

double stage_cost(const Situation& situation, PilotStage stage) {
  const auto k = static_cast<double>(stage.directions);
  const double training =
      static_cast<double>(stage.terms) *
      (load_cost(situation, 0) + 2 * width_of(situation) * (pass_cost + direction_cost * k));
  const double factoring = k * width_of(situation) * (600 + 60 * k) + 250 * k * k * k;
  return training + factoring + 3 * holdout_terms * holdout_terms * width_of(situation) +
         cost_per_call;
}

/// What a survey of that many terms should show for λ/m.
double surveyed_share(double share, double terms, double x) {
  if (terms == 0) return 1;
  const double observed = 1.15 * std::pow(std::sqrt(share) + 0.7 / std::sqrt(terms), 2);
  return std::min(std::pow(std::sqrt(x / (2 * terms)) + std::sqrt(x / (2 * terms) + observed), 2),
                  1.0);
}

/// Nearly the certificate's bound at a threshold, for λ = share·m.
double rough_bound(const WeightProfile& weights, double threshold, double share, double x,
                   double rescaling) {
  const double mass = weights.light_mass(threshold);
  const double variance = weights.variance(threshold) + 6 * threshold * std::sqrt(threshold * mass);
  const double direction = x * threshold * share * mass;
  return std::sqrt(variance + 2 * std::sqrt(direction * variance) + 2 * direction) +
         rescaling * std::sqrt(variance) + std::min(0.7 * x * threshold, mass);
}

double threshold_for_bound(const WeightProfile& weights, double allowed, double share, double x,
                           double rescaling) {
  double high = std::min(weights.threshold_for_variance(allowed * allowed), allowed);
  double low = high / 4096;
  for (int step = 0; step < 8; ++step) {
    const double middle = std::sqrt(low) * std::sqrt(high);
    (rough_bound(weights, middle, share, x, rescaling) <= allowed ? low : high) = middle;
  }
  return low;
}

double allowed_sampling_error(const Situation& situation, const Forecast& forecast) {
  const double magnitude = 4 * forecast.outlooks.front().weights.mass();
  return situation.tolerance.allowed(forecast.norm) -
         (situation.float32
              ? rounding_allowance<float>
              : rounding_allowance<double>)(situation.shape, forecast.norm, magnitude);
}

bool allows(Method method, Index directions) {
  return method == Method::automatic ||
         method == (directions == 0 ? Method::sample : Method::deflate);
}

/// The forecast with outlooks for more directions, whose mass is remaining(directions) of the
/// last's.
template <class Remaining>
Forecast extrapolated(const Situation& situation, Forecast forecast, Index most,
                      Remaining remaining) {
  const Outlook last = forecast.outlooks.back();
  forecast.outlooks.resize(1);
  for (const Index k : direction_choices(situation)) {
    if (k < last.directions || k > most) continue;
    const double ratio = static_cast<double>(k) / static_cast<double>(last.directions);
    forecast.outlooks.push_back(
        {k, last.weights.scaled(remaining(ratio)), last.coherence / std::pow(ratio, 0.3)});
  }
  return forecast;
}

}  // namespace

double exact_cost(const ProductShape& shape) {
  return static_cast<double>(shape.terms) *
         std::max(shape.flops_per_term(), read_cost * static_cast<double>(shape.term_width()));
}

std::vector<Index> direction_choices(const Situation& situation) {
  const ProductShape& shape = situation.shape;
  // The coordinates of every term are kept, and must stay small beside the input.
  const Index sides = shape.symmetric ? 1 : 2;
  const Index most = std::min({std::max<Index>(shape.term_width() / (11 * sides), 2),
                               std::min(shape.rows, shape.cols) / 2, shape.terms / 8});
  std::vector<Index> choices;
  for (const Index k : {0, 1, 2, 4, 8, 12, 16, 32, 48, 64, 96, 144, 192, 240, 288}) {
    if (k <= most && (k == 0 || situation.method != Method::sample)) choices.push_back(k);
  }
  return choices;
}

std::vector<PilotStage> pilot_stages(const Situation& situation) {
  const ProductShape& shape = situation.shape;
  if (situation.method == Method::exact || shape.terms < 2 * holdout_terms || shape.rows == 0 ||
      shape.cols == 0 || situation.tolerance.allowed(1) == 0) {
    return {};
  }
  const Index most = direction_choices(situation).back();
  std::vector<PilotStage> stages;
  for (const Index k : {16, 64, 288}) {
    const Index directions = std::min(k, most);
    if (!stages.empty() && directions == stages.back().directions) break;
    stages.push_back({directions, std::min(16 * directions, shape.terms / 2)});
  }
  const double exact = exact_cost(shape);
  const bool repays = stage_cost(situation, stages.front()) < 0.06 * exact &&
                      pass_and_model_cost(situation, 0) < most_of_exact * exact;
  if (situation.method == Method::automatic && !repays) return {};
  return stages;
}

double rescaling_margin(const Situation& situation, double norm, double trace) {
  return situation.unit_diagonal && trace > 0 ? 1.5 * std::min(norm / trace, 1.0) : 0;
}

SamplePlan plan_sample(const Situation& situation, const Outlook& outlook, double allowed,
                       double rescaling) {
  const WeightProfile& weights = outlook.weights;
  const ProductShape& shape = situation.shape;
  if (weights.mass() == 0) return {};
  const double x = 0.7 - std::log(situation.delta);
  const double load = screening * load_cost(situation, static_cast<double>(outlook.directions));
  const double narrower = static_cast<double>(std::min(shape.rows, shape.cols));
  const double largest_survey =
      0.04 * terms_of(situation) + 0.5 * static_cast<double>(std::max(shape.rows, shape.cols));
  SamplePlan best{.cost = infinity};
  for (Index size = 0; size <= static_cast<Index>(largest_survey);
       size = std::max<Index>(size * 3 / 2, 96)) {
    const auto survey = static_cast<double>(size);
    const double share = surveyed_share(0.45 * outlook.coherence, survey, x + 2);
    const double threshold = threshold_for_bound(weights, allowed, share, x, rescaling);
    const double samples = weights.samples(threshold);
    const double cost = sample_cost(situation, outlook.directions, samples) +
                        survey * (load + lanczos_cost * narrower);
    if (cost > 1.5 * best.cost && size > 500) break;
    if (cost < best.cost) best = {threshold, samples, survey, cost};
  }
  return best;
}

double sample_cost(const Situation& situation, Index directions, double samples, double done) {
  return samples * screening * load_cost(situation, static_cast<double>(directions)) +
         (samples - done) * situation.shape.flops_per_term();
}

bool worth_sampling(const Situation& situation, const SamplePlan& plan) {
  return situation.method == Method::automatic ? plan.cost < exact_cost(situation.shape)
                                               : plan.samples < 0.95 * terms_of(situation);
}

Plan choose_plan(const Situation& situation, const Forecast& forecast) {
  const double exact = exact_cost(situation.shape);
  const double allowed = allowed_sampling_error(situation, forecast);
  const double mass = forecast.outlooks.front().weights.mass();
  const bool automatic = situation.method == Method::automatic;
  Plan best{.samples = terms_of(situation), .cost = exact};
  double to_beat = automatic ? most_of_exact * exact : infinity;
  for (const Outlook& outlook : forecast.outlooks) {
    const double fixed = pass_and_model_cost(situation, static_cast<double>(outlook.directions));
    if (!allows(situation.method, outlook.directions) || fixed >= to_beat) continue;
    // The pilot may have missed the terms that matter, so a forced method still makes its pass.
    const SamplePlan sample = allowed > 0 || mass == 0
                                  ? plan_sample(situation, outlook, allowed,
                                                rescaling_margin(situation, forecast.norm, mass))
                                  : SamplePlan{.samples = terms_of(situation), .cost = exact};
    const double cost = fixed + sample.cost + (worth_sampling(situation, sample) ? 0 : 10 * exact);
    if (cost >= to_beat) continue;
    to_beat = cost;
    best = {outlook.directions == 0 ? Method::sample : Method::deflate, outlook.directions,
            outlook.coherence, sample.samples, fixed + sample.cost};
  }
  return best;
}

bool worth_another_stage(const Situation& situation, const Forecast& forecast, PilotStage next) {
  const Outlook& last = forecast.outlooks.back();
  const auto half =
      std::find_if(forecast.outlooks.rbegin(), forecast.outlooks.rend(),
                   [&](const Outlook& o) { return 2 * o.directions <= last.directions; });
  if (last.directions == 0 || last.weights.mass() == 0) return false;
  const double before = std::max(half->weights.mass() / last.weights.mass(), 1.0);
  const double now = choose_plan(situation, forecast).cost;
  const double price = stage_cost(situation, next);
  const auto gain = [&](auto remaining) {
    return now -
           choose_plan(situation, extrapolated(situation, forecast, 4 * next.directions, remaining))
               .cost;
  };
  // Spectra mostly decay as a power. One that falls straight to a floor is worth a small bet.
  const auto power = [&](double ratio) { return 0.9 * std::pow(ratio, -std::log2(before)); };
  const auto straight = [&](double ratio) {
    return std::max(1 - 2 * (before - 1) * (ratio - 1), 0.02);
  };
  return gain(power) > price || (price < 0.02 * now && gain(straight) > 0.3 * now);
}

double speedup_limit(const Situation& situation, Index directions, Index samples) {
  const auto k = static_cast<double>(directions);
  const double pass = terms_of(situation) * width_of(situation) * std::max(read_cost, 4 * k);
  const double terms = static_cast<double>(samples) + (situation.shape.symmetric ? k : 2 * k);
  return exact_cost(situation.shape) / (pass + terms * situation.shape.flops_per_term());
}

}  // namespace sketchmul
