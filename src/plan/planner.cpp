#include "plan/planner.hpp"

#include <cmath>

#include "bounds/rounding.hpp"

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
// Candidates for each term kept.
constexpr double screening = 1.3;
// An approximation must promise to save this much, since forecasts err.
constexpr double most_of_exact = 0.88;

constexpr double infinity = std::numeric_limits<double>::infinity();

/// On a cluster, of a round through its scheduler.
double cost_per_call(const PlanInputs& inputs) {
  return inputs.on_cluster ? 2e9 : 2e7;
}

double width_of(const PlanInputs& inputs) {
  return static_cast<double>(inputs.shape.term_width());
}

double terms_of(const PlanInputs& inputs) {
  return static_cast<double>(inputs.shape.terms);
}

/// Approximations work on dense blocks, so even a forced one gives way to a product by nonzeros
/// that is far cheaper.
double most_for_forced(const PlanInputs& inputs) {
  return 10 * inputs.sparse_cost + 1e10;
}

double load_cost(const PlanInputs& inputs, double directions) {
  return width_of(inputs) *
         ((inputs.scattered ? scattered_gather_cost : gather_cost) + 2.5 * directions);
}

double pass_and_model_cost(const PlanInputs& inputs, double k) {
  const double width = width_of(inputs);
  // The pass takes directions four at a time, and is no faster without any.
  const double fours = std::max(std::ceil(k / 4), 1.0);
  const double pass = width * (pass_cost + direction_cost * 4 * fours) + cost_per_term + 8 * k * k;
  const double model = k * width * (200 + 25 * k) + 250 * k * k * k;
  const double exact_terms = inputs.shape.symmetric ? k : 2 * k;
  return terms_of(inputs) * pass + model + exact_terms * inputs.shape.flops_per_term() +
         cost_per_call(inputs);
}

double stage_cost(const PlanInputs& inputs, PilotStage stage) {
  const auto k = static_cast<double>(stage.directions);
  const double training =
      static_cast<double>(stage.terms) *
      (load_cost(inputs, 0) + 2 * width_of(inputs) * (pass_cost + direction_cost * k));
  const double factoring = k * width_of(inputs) * (600 + 60 * k) + 250 * k * k * k;
  return training + factoring +
         static_cast<double>(holdout_size(inputs.shape)) *
             (load_cost(inputs, 0) + 400 * width_of(inputs)) +
         cost_per_call(inputs);
}

/// What a survey of that many terms should show for λ/m.
double surveyed_share(double share, double terms, double x) {
  if (terms == 0) return 1;
  const double observed = 1.15 * std::pow(std::sqrt(share) + 0.7 / std::sqrt(terms), 2);
  return std::min(std::pow(std::sqrt(x / (2 * terms)) + std::sqrt(x / (2 * terms) + observed), 2),
                  1.0);
}

struct Margins {
  double share;
  double x;
  double rescaling;
  const ArithmeticOption* option;
};

/// Nearly the certificate's bound at a threshold, for λ = share·m.
double rough_bound(const WeightProfile& weights, double threshold, const Margins& margins) {
  const auto [share, x, rescaling, option] = margins;
  const double mass = weights.light_mass(threshold);
  const double variance = weights.variance(threshold) + 6 * threshold * std::sqrt(threshold * mass);
  const double direction = x * threshold * share * mass;
  return std::sqrt(variance + 2 * std::sqrt(direction * variance) + 2 * direction) +
         rescaling * std::sqrt(variance) + std::min(0.7 * x * threshold, mass) +
         narrowing_bound(weights, threshold, *option);
}

double threshold_for_bound(const WeightProfile& weights, double allowed, const Margins& margins) {
  double high = std::min(weights.threshold_for_variance(allowed * allowed), allowed);
  double low = high / 4096;
  for (int step = 0; step < 8; ++step) {
    const double middle = std::sqrt(low) * std::sqrt(high);
    (rough_bound(weights, middle, margins) <= allowed ? low : high) = middle;
  }
  return low;
}

/// The survey's size with which a sample in this arithmetic is cheapest.
SamplePlan plan_survey(const PlanInputs& inputs, const ResidualForecast& residual, double allowed,
                       double rescaling, const ArithmeticOption& option) {
  const ProductShape& shape = inputs.shape;
  const double x = 0.7 - std::log(inputs.delta);
  const double per_term = screening * load_cost(inputs, static_cast<double>(residual.directions)) +
                          lanczos_cost * static_cast<double>(std::min(shape.rows, shape.cols));
  const Index largest = shape.terms / 25 + std::max(shape.rows, shape.cols) / 2;
  SamplePlan best{.cost = infinity};
  for (Index size = 0; size <= largest; size = std::max<Index>(size * 3 / 2, 96)) {
    const auto survey = static_cast<double>(size);
    const double share = surveyed_share(0.45 * residual.concentration, survey, x + 2);
    const double threshold =
        threshold_for_bound(residual.weights, allowed, {share, x, rescaling, &option});
    const double samples = residual.weights.samples(threshold);
    const double cost =
        sample_cost(inputs, residual.directions, option, samples) + survey * per_term;
    if (cost < best.cost || size == 0) best = {threshold, samples, survey, cost, option};
    if (survey * per_term > best.cost) break;
  }
  return best;
}

/// As for the exact product, reading the terms is not counted on top of the work on them.
double narrow_cost(const PlanInputs& inputs, const ArithmeticOption& option) {
  return option.cost(terms_of(inputs));
}

/// What the worst case of rounding should leave of the tolerance, after a deflation.
double allowed_sampling_error(const PlanInputs& inputs, const Forecast& forecast) {
  constexpr double magnitude_over_mass = 8;
  const double gamma =
      (inputs.working == Precision::float32 ? rounding_error<float>
                                            : rounding_error<double>)(moments_depth);
  return inputs.tolerance.allowed(forecast.norm) -
         gamma * magnitude_over_mass * forecast.residuals.front().weights.mass();
}

/// Each term keeps its coordinates, a one for centring, and its weight.
bool has_room(const PlanInputs& inputs, Index directions) {
  return static_cast<double>(directions + 2) <= inputs.room_per_term;
}

bool allows(Method method, Index directions) {
  return method == Method::automatic ||
         method == (directions == 0 ? Method::sample : Method::deflate);
}

/// The forecast with residuals for more directions, whose mass is remaining(directions) of the
/// last's.
template <class Remaining>
Forecast extrapolated(const PlanInputs& inputs, Forecast forecast, Index most,
                      Remaining remaining) {
  const ResidualForecast last = forecast.residuals.back();
  forecast.residuals.resize(1);
  for (const Index k : direction_choices(inputs)) {
    if (k < last.directions || k > most) continue;
    const double ratio = static_cast<double>(k) / static_cast<double>(last.directions);
    forecast.residuals.push_back({k, last.weights.scaled(remaining(ratio)),
                                  last.coherence / std::pow(ratio, 0.3),
                                  last.concentration / std::pow(ratio, 0.3)});
  }
  return forecast;
}

}  // namespace

double exact_cost(const ProductShape& shape) {
  return static_cast<double>(shape.terms) *
         std::max(shape.flops_per_term(), read_cost * static_cast<double>(shape.term_width()));
}

double exact_cost(const PlanInputs& inputs) {
  return std::min(exact_cost(inputs.shape), inputs.sparse_cost);
}

std::vector<Index> direction_choices(const PlanInputs& inputs) {
  const ProductShape& shape = inputs.shape;
  // The coordinates of every term are kept, and must stay small beside the input.
  const Index sides = shape.symmetric ? 1 : 2;
  const Index most = std::min({std::max<Index>(shape.term_width() / (11 * sides), 2),
                               std::min(shape.rows, shape.cols) / 2, shape.terms / 8});
  std::vector<Index> choices;
  for (const Index k : {0, 1, 2, 4, 8, 12, 16, 32, 48, 64, 96, 144, 192, 240, 288}) {
    if (k == 0 || (k <= most && has_room(inputs, k) && allows(inputs.method, k)))
      choices.push_back(k);
  }
  return choices;
}

std::vector<PilotStage> pilot_stages(const PlanInputs& inputs) {
  const ProductShape& shape = inputs.shape;
  if (inputs.method == Method::exact || shape.terms < 64 || shape.rows == 0 || shape.cols == 0 ||
      inputs.tolerance.allowed(1) == 0 || !has_room(inputs, 0)) {
    return {};
  }
  const Index most = direction_choices(inputs).back();
  std::vector<PilotStage> stages(1);
  for (const Index k : {16, 64, 288}) {
    const Index directions = std::min(k, most);
    if (directions == stages.back().directions) break;
    stages.push_back({directions, std::min(16 * directions, shape.terms / 2)});
  }
  const double exact = exact_cost(inputs);
  const bool repays = stage_cost(inputs, stages.front()) < 0.03 * exact &&
                      pass_and_model_cost(inputs, 0) < most_of_exact * exact;
  if (inputs.method == Method::automatic && !repays) return {};
  if (pass_and_model_cost(inputs, 0) > most_for_forced(inputs)) return {};
  return stages;
}

double rescaling_margin(const PlanInputs& inputs, double norm, double trace) {
  return inputs.unit_diagonal && trace > 0 ? 1.5 * std::min(norm / trace, 1.0) : 0;
}

double narrowing_bound(const WeightProfile& weights, double threshold,
                       const ArithmeticOption& option) {
  if (!option.arithmetic.narrow()) return 0;
  return option.noise *
             std::hypot(std::sqrt(weights.variance(threshold)), weights.root_sum_of_squares()) +
         option.bias * weights.mass() / 4;
}

ArithmeticOption choose_arithmetic(const PlanInputs& inputs, const ResidualForecast& residual,
                                   const SamplePlan& plan, double allowed, Precision narrowest) {
  ArithmeticOption best = working_arithmetic(inputs.shape, inputs.working);
  double least = sample_cost(inputs, residual.directions, best, plan.samples);
  for (const ArithmeticOption& option : inputs.narrow) {
    const double left = 1 - narrowing_bound(residual.weights, plan.threshold, option) / allowed;
    if (is_narrower(option.arithmetic.precision, narrowest) || !(left > 0.5)) continue;
    const double samples = residual.weights.samples(plan.threshold * left * left);
    const double cost = sample_cost(inputs, residual.directions, option, samples) +
                        (1 / most_of_exact - 1) * option.cost(samples);
    if (cost >= least) continue;
    least = cost;
    best = option;
  }
  return best;
}

SamplePlan plan_sample(const PlanInputs& inputs, const ResidualForecast& residual, double allowed,
                       double rescaling) {
  const ArithmeticOption working = working_arithmetic(inputs.shape, inputs.working);
  if (residual.weights.mass() == 0) return {.option = working};
  const SamplePlan plain = plan_survey(inputs, residual, allowed, rescaling, working);
  const ArithmeticOption option =
      choose_arithmetic(inputs, residual, plain, allowed, Precision::int8);
  return option.arithmetic.narrow() ? plan_survey(inputs, residual, allowed, rescaling, option)
                                    : plain;
}

double sample_cost(const PlanInputs& inputs, Index directions, const ArithmeticOption& option,
                   double samples, double done) {
  return samples * screening * load_cost(inputs, static_cast<double>(directions)) +
         option.cost(samples - done);
}

bool worth_sampling(const PlanInputs& inputs, double samples, double cost, double rival_cost) {
  if (cost > most_for_forced(inputs)) return false;
  return inputs.method == Method::automatic ? cost < rival_cost : samples < 0.95 * terms_of(inputs);
}

std::optional<ArithmeticOption> plan_narrow(const PlanInputs& inputs, const Forecast& forecast,
                                            Precision narrowest) {
  const bool forced = inputs.method == Method::narrow;
  if (!forced && inputs.method != Method::automatic) return std::nullopt;
  const double allowed = inputs.tolerance.allowed(forecast.norm);
  const double spread = forecast.residuals.front().weights.root_sum_of_squares();
  double least = forced ? most_for_forced(inputs) : most_of_exact * exact_cost(inputs);
  std::optional<ArithmeticOption> best;
  for (const ArithmeticOption& option : inputs.narrow) {
    const double bound = option.noise * spread + option.bias * forecast.norm;
    const double cost = narrow_cost(inputs, option);
    if (is_narrower(option.arithmetic.precision, narrowest) || !(bound < allowed) || cost >= least)
      continue;
    least = cost;
    best = option;
  }
  return best;
}

Plan choose_plan(const PlanInputs& inputs, const Forecast& forecast) {
  const double exact = exact_cost(inputs);
  const double allowed = allowed_sampling_error(inputs, forecast);
  const double mass = forecast.residuals.front().weights.mass();
  const bool automatic = inputs.method == Method::automatic;
  const std::optional<ArithmeticOption> narrow = plan_narrow(inputs, forecast);
  const double rival = narrow ? narrow_cost(inputs, *narrow) : exact;
  Plan best{.method = narrow ? Method::narrow : Method::exact,
            .samples = terms_of(inputs),
            .cost = rival,
            .rival_cost = rival};
  double to_beat = infinity;
  if (automatic) to_beat = std::min(most_of_exact * exact, rival);
  for (const ResidualForecast& residual : forecast.residuals) {
    const double fixed = pass_and_model_cost(inputs, static_cast<double>(residual.directions));
    if (!allows(inputs.method, residual.directions) || fixed >= to_beat) continue;
    // The pilot may have missed the terms that matter, so a forced method still makes its pass.
    const SamplePlan sample =
        allowed > 0 || mass == 0
            ? plan_sample(inputs, residual, allowed, rescaling_margin(inputs, forecast.norm, mass))
            : SamplePlan{.samples = terms_of(inputs), .cost = exact};
    const double cost =
        fixed + sample.cost +
        (worth_sampling(inputs, sample.samples, sample.cost, rival) ? 0 : 10 * exact);
    if (cost >= to_beat) continue;
    to_beat = cost;
    best = {residual.directions == 0 ? Method::sample : Method::deflate,
            residual.directions,
            residual.coherence,
            residual.concentration,
            sample.samples,
            fixed + sample.cost,
            rival};
  }
  return best;
}

bool worth_another_stage(const PlanInputs& inputs, const Forecast& forecast, PilotStage next) {
  const ResidualForecast& last = forecast.residuals.back();
  const auto half =
      std::find_if(forecast.residuals.rbegin(), forecast.residuals.rend(),
                   [&](const ResidualForecast& o) { return 2 * o.directions <= last.directions; });
  if (last.directions == 0) {
    // A few directions can only matter if they hold a fair part of the mass.
    const double price = stage_cost(inputs, next) / exact_cost(inputs);
    return inputs.method != Method::automatic || price < (last.concentration > 0.08 ? 0.08 : 0.005);
  }
  if (last.weights.mass() == 0) return false;
  const double before = std::max(half->weights.mass() / last.weights.mass(), 1.0);
  const double now = choose_plan(inputs, forecast).cost;
  const double price = stage_cost(inputs, next);
  const auto gain = [&](auto remaining) {
    return now -
           choose_plan(inputs, extrapolated(inputs, forecast, 4 * next.directions, remaining)).cost;
  };
  // Spectra mostly decay as a power. One that falls straight to a floor is worth a small bet.
  const auto power = [&](double ratio) { return 0.9 * std::pow(ratio, -std::log2(before)); };
  const auto straight = [&](double ratio) {
    return std::max(1 - 2 * (before - 1) * (ratio - 1), 0.02);
  };
  return gain(power) > price || (price < 0.02 * now && gain(straight) > 0.3 * now);
}

Index probes_for_rounding(double room, double delta) {
  // The worst case is seldom within a hundred times the true error.
  Index count = 4;
  while (count < 32 && probe_margin(count, delta, 1) > 100 * room) count *= 2;
  return count;
}

bool worth_measuring(const ProductShape& shape, double sparse_cost, Precision working) {
  if (sparse_cost >= exact_cost(shape)) return true;
  // Probes read every zero. Sparse float32 is quicker to multiply again, in float64.
  const double numbers = static_cast<double>(shape.terms) * static_cast<double>(shape.term_width());
  return working == Precision::float64 && read_cost * numbers < 100 * sparse_cost + 1e11;
}

double speedup_limit(const PlanInputs& inputs, Index directions, Index samples, double speed) {
  const auto k = static_cast<double>(directions);
  const double pass = terms_of(inputs) * width_of(inputs) * std::max(read_cost, 4 * k);
  const double terms = static_cast<double>(samples) / speed + (inputs.shape.symmetric ? k : 2 * k);
  return exact_cost(inputs) / (pass + terms * inputs.shape.flops_per_term());
}

}  // namespace sketchmul
