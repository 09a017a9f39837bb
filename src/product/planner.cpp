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
// Candidates for each term kept.
constexpr double screening = 1.3;
// An approximation must promise to save this much, since forecasts err.
constexpr double most_of_exact = 0.88;

constexpr double infinity = std::numeric_limits<double>::infinity();

/// On a cluster, of a round through its scheduler.
double cost_per_call(const Situation& situation) {
  return situation.on_cluster ? 2e9 : 2e7;
}

double width_of(const Situation& situation) {
  return static_cast<double>(situation.shape.term_width());
}

double terms_of(const Situation& situation) {
  return static_cast<double>(situation.shape.terms);
}

/// Approximations work on dense blocks, so even a forced one gives way to a product by nonzeros
/// that is far cheaper.
double most_for_forced(const Situation& situation) {
  return 10 * situation.sparse_cost + 1e10;
}

double load_cost(const Situation& situation, double directions) {
  return width_of(situation) *
         ((situation.scattered ? scattered_gather_cost : gather_cost) + 2.5 * directions);
}

double pass_and_model_cost(const Situation& situation, double k) {
  const double width = width_of(situation);
  // The pass takes directions four at a time, and is no faster without any.
  const double fours = std::max(std::ceil(k / 4), 1.0);
  const double pass = width * (pass_cost + direction_cost * 4 * fours) + cost_per_term + 8 * k * k;
  const double model = k * width * (200 + 25 * k) + 250 * k * k * k;
  const double exact_terms = situation.shape.symmetric ? k : 2 * k;
  return terms_of(situation) * pass + model + exact_terms * situation.shape.flops_per_term() +
         cost_per_call(situation);
}

double stage_cost(const Situation& situation, PilotStage stage) {
  const auto k = static_cast<double>(stage.directions);
  const double training =
      static_cast<double>(stage.terms) *
      (load_cost(situation, 0) + 2 * width_of(situation) * (pass_cost + direction_cost * k));
  const double factoring = k * width_of(situation) * (600 + 60 * k) + 250 * k * k * k;
  return training + factoring +
         static_cast<double>(holdout_size(situation.shape)) *
             (load_cost(situation, 0) + 400 * width_of(situation)) +
         cost_per_call(situation);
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
SamplePlan plan_survey(const Situation& situation, const Outlook& outlook, double allowed,
                       double rescaling, const ArithmeticOption& option) {
  const ProductShape& shape = situation.shape;
  const double x = 0.7 - std::log(situation.delta);
  const double per_term =
      screening * load_cost(situation, static_cast<double>(outlook.directions)) +
      lanczos_cost * static_cast<double>(std::min(shape.rows, shape.cols));
  const Index largest = shape.terms / 25 + std::max(shape.rows, shape.cols) / 2;
  SamplePlan best{.cost = infinity};
  for (Index size = 0; size <= largest; size = std::max<Index>(size * 3 / 2, 96)) {
    const auto survey = static_cast<double>(size);
    const double share = surveyed_share(0.45 * outlook.concentration, survey, x + 2);
    const double threshold =
        threshold_for_bound(outlook.weights, allowed, {share, x, rescaling, &option});
    const double samples = outlook.weights.samples(threshold);
    const double cost =
        sample_cost(situation, outlook.directions, option, samples) + survey * per_term;
    if (cost < best.cost || size == 0) best = {threshold, samples, survey, cost, option};
    if (survey * per_term > best.cost) break;
  }
  return best;
}

/// As for the exact product, reading the terms is not counted on top of the work on them.
double narrow_cost(const Situation& situation, const ArithmeticOption& option) {
  return option.cost(terms_of(situation));
}

double allowed_sampling_error(const Situation& situation, const Forecast& forecast) {
  const double magnitude = 4 * forecast.outlooks.front().weights.mass();
  return situation.tolerance.allowed(forecast.norm) -
         (situation.working == Precision::float32
              ? rounding_allowance<float>
              : rounding_allowance<double>)(situation.shape, forecast.norm, magnitude);
}

/// Each term keeps its coordinates, a one for centring, and its weight.
bool has_room(const Situation& situation, Index directions) {
  return static_cast<double>(directions + 2) <= situation.room_per_term;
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
    forecast.outlooks.push_back({k, last.weights.scaled(remaining(ratio)),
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

double exact_cost(const Situation& situation) {
  return std::min(exact_cost(situation.shape), situation.sparse_cost);
}

std::vector<Index> direction_choices(const Situation& situation) {
  const ProductShape& shape = situation.shape;
  // The coordinates of every term are kept, and must stay small beside the input.
  const Index sides = shape.symmetric ? 1 : 2;
  const Index most = std::min({std::max<Index>(shape.term_width() / (11 * sides), 2),
                               std::min(shape.rows, shape.cols) / 2, shape.terms / 8});
  std::vector<Index> choices;
  for (const Index k : {0, 1, 2, 4, 8, 12, 16, 32, 48, 64, 96, 144, 192, 240, 288}) {
    if (k == 0 || (k <= most && has_room(situation, k) && allows(situation.method, k)))
      choices.push_back(k);
  }
  return choices;
}

std::vector<PilotStage> pilot_stages(const Situation& situation) {
  const ProductShape& shape = situation.shape;
  if (situation.method == Method::exact || shape.terms < 64 || shape.rows == 0 || shape.cols == 0 ||
      situation.tolerance.allowed(1) == 0 || !has_room(situation, 0)) {
    return {};
  }
  const Index most = direction_choices(situation).back();
  std::vector<PilotStage> stages(1);
  for (const Index k : {16, 64, 288}) {
    const Index directions = std::min(k, most);
    if (directions == stages.back().directions) break;
    stages.push_back({directions, std::min(16 * directions, shape.terms / 2)});
  }
  const double exact = exact_cost(situation);
  const bool repays = stage_cost(situation, stages.front()) < 0.03 * exact &&
                      pass_and_model_cost(situation, 0) < most_of_exact * exact;
  if (situation.method == Method::automatic && !repays) return {};
  if (pass_and_model_cost(situation, 0) > most_for_forced(situation)) return {};
  return stages;
}

double rescaling_margin(const Situation& situation, double norm, double trace) {
  return situation.unit_diagonal && trace > 0 ? 1.5 * std::min(norm / trace, 1.0) : 0;
}

double narrowing_bound(const WeightProfile& weights, double threshold,
                       const ArithmeticOption& option) {
  if (!option.arithmetic.narrow()) return 0;
  return option.noise *
             std::hypot(std::sqrt(weights.variance(threshold)), weights.root_sum_of_squares()) +
         option.bias * weights.mass() / 4;
}

ArithmeticOption choose_arithmetic(const Situation& situation, const Outlook& outlook,
                                   const SamplePlan& plan, double allowed, Precision narrowest) {
  ArithmeticOption best = working_arithmetic(situation.shape, situation.working);
  double least = sample_cost(situation, outlook.directions, best, plan.samples);
  for (const ArithmeticOption& option : situation.narrow) {
    const double left = 1 - narrowing_bound(outlook.weights, plan.threshold, option) / allowed;
    if (option.arithmetic.precision < narrowest || !(left > 0.5)) continue;
    const double samples = outlook.weights.samples(plan.threshold * left * left);
    const double cost = sample_cost(situation, outlook.directions, option, samples) +
                        (1 / most_of_exact - 1) * option.cost(samples);
    if (cost >= least) continue;
    least = cost;
    best = option;
  }
  return best;
}

SamplePlan plan_sample(const Situation& situation, const Outlook& outlook, double allowed,
                       double rescaling) {
  const ArithmeticOption working = working_arithmetic(situation.shape, situation.working);
  if (outlook.weights.mass() == 0) return {.option = working};
  const SamplePlan plain = plan_survey(situation, outlook, allowed, rescaling, working);
  const ArithmeticOption option =
      choose_arithmetic(situation, outlook, plain, allowed, Precision::int8);
  return option.arithmetic.narrow() ? plan_survey(situation, outlook, allowed, rescaling, option)
                                    : plain;
}

double sample_cost(const Situation& situation, Index directions, const ArithmeticOption& option,
                   double samples, double done) {
  return samples * screening * load_cost(situation, static_cast<double>(directions)) +
         option.cost(samples - done);
}

bool worth_sampling(const Situation& situation, double samples, double cost, double rival_cost) {
  if (cost > most_for_forced(situation)) return false;
  return situation.method == Method::automatic ? cost < rival_cost
                                               : samples < 0.95 * terms_of(situation);
}

std::optional<ArithmeticOption> plan_narrow(const Situation& situation, const Forecast& forecast,
                                            Precision narrowest) {
  const bool forced = situation.method == Method::narrow;
  if (!forced && situation.method != Method::automatic) return std::nullopt;
  const double allowed = allowed_sampling_error(situation, forecast);
  const double spread = forecast.outlooks.front().weights.root_sum_of_squares();
  double least = forced ? most_for_forced(situation) : most_of_exact * exact_cost(situation);
  std::optional<ArithmeticOption> best;
  for (const ArithmeticOption& option : situation.narrow) {
    const double bound = option.noise * spread + option.bias * forecast.norm;
    const double cost = narrow_cost(situation, option);
    if (option.arithmetic.precision < narrowest || !(bound < allowed) || cost >= least) continue;
    least = cost;
    best = option;
  }
  return best;
}

Plan choose_plan(const Situation& situation, const Forecast& forecast) {
  const double exact = exact_cost(situation);
  const double allowed = allowed_sampling_error(situation, forecast);
  const double mass = forecast.outlooks.front().weights.mass();
  const bool automatic = situation.method == Method::automatic;
  const std::optional<ArithmeticOption> narrow = plan_narrow(situation, forecast);
  const double rival = narrow ? narrow_cost(situation, *narrow) : exact;
  Plan best{.method = narrow ? Method::narrow : Method::exact,
            .samples = terms_of(situation),
            .cost = rival,
            .rival_cost = rival};
  double to_beat = infinity;
  if (automatic) to_beat = std::min(most_of_exact * exact, rival);
  for (const Outlook& outlook : forecast.outlooks) {
    const double fixed = pass_and_model_cost(situation, static_cast<double>(outlook.directions));
    if (!allows(situation.method, outlook.directions) || fixed >= to_beat) continue;
    // The pilot may have missed the terms that matter, so a forced method still makes its pass.
    const SamplePlan sample = allowed > 0 || mass == 0
                                  ? plan_sample(situation, outlook, allowed,
                                                rescaling_margin(situation, forecast.norm, mass))
                                  : SamplePlan{.samples = terms_of(situation), .cost = exact};
    const double cost =
        fixed + sample.cost +
        (worth_sampling(situation, sample.samples, sample.cost, rival) ? 0 : 10 * exact);
    if (cost >= to_beat) continue;
    to_beat = cost;
    best = {outlook.directions == 0 ? Method::sample : Method::deflate,
            outlook.directions,
            outlook.coherence,
            outlook.concentration,
            sample.samples,
            fixed + sample.cost,
            rival};
  }
  return best;
}

bool worth_another_stage(const Situation& situation, const Forecast& forecast, PilotStage next) {
  const Outlook& last = forecast.outlooks.back();
  const auto half =
      std::find_if(forecast.outlooks.rbegin(), forecast.outlooks.rend(),
                   [&](const Outlook& o) { return 2 * o.directions <= last.directions; });
  if (last.directions == 0) {
    // A few directions can only matter if they hold a fair part of the mass.
    const double price = stage_cost(situation, next) / exact_cost(situation);
    return situation.method != Method::automatic ||
           price < (last.concentration > 0.08 ? 0.08 : 0.005);
  }
  if (last.weights.mass() == 0) return false;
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

double speedup_limit(const Situation& situation, Index directions, Index samples, double speed) {
  const auto k = static_cast<double>(directions);
  const double pass = terms_of(situation) * width_of(situation) * std::max(read_cost, 4 * k);
  const double terms =
      static_cast<double>(samples) / speed + (situation.shape.symmetric ? k : 2 * k);
  return exact_cost(situation) / (pass + terms * situation.shape.flops_per_term());
}

}  // namespace sketchmul
