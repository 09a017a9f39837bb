#include "plan/planner.hpp"

#include <cmath>

#include "bounds/rounding.hpp"

namespace sketchmul {
namespace {

constexpr std::array<Index, 15> direction_counts = {0,  1,  2,  4,   8,   12,  16, 32,
                                                    48, 64, 96, 144, 192, 240, 288};
constexpr std::array<Index, 3> stage_directions = {16, 64, 288};
constexpr std::array<Index, 3> mixing_stage_directions = {24, 96, 288};
constexpr std::array<Index, 3> second_probes = {16, 32, 64};
constexpr std::array<Index, 4> mixing_probes = {8, 12, 16, 32};

SampleBudget budget_for(const PlanInputs& inputs, const Forecast& forecast) {
  const double mass = forecast.residuals.front().weights.mass();
  const double gamma =
      (inputs.working == Precision::float32 ? rounding_error<float>
                                            : rounding_error<double>)(moments_depth);
  return {inputs.tolerance.allowed(forecast.norm), gamma * expected::magnitude_over_mass * mass,
          rescaling_margin(inputs, forecast.norm, mass)};
}

/// Each term keeps its coordinates, a one for centring, and its weight.
bool has_room(const PlanInputs& inputs, Index directions) {
  return static_cast<double>(directions + 2) <= inputs.room_per_term;
}

bool allows(Method method, Index directions) {
  if (method == Method::automatic) return true;
  return directions == 0 ? method == Method::sample
                         : method == Method::deflate || method == Method::compress;
}

bool may_approximate(const PlanInputs& inputs) {
  const ProductShape& shape = inputs.shape;
  return inputs.method != Method::exact && shape.rows > 0 && shape.cols > 0 &&
         !inputs.tolerance.asks_for_exact();
}

/// Of the cheapest way to multiply every term as it is.
double rival_cost(const PlanInputs& inputs, const std::optional<ArithmeticOption>& narrow) {
  return narrow ? narrow->cost(inputs.terms()) : exact_cost(inputs);
}

/// What a plan must cost less than.
double cost_to_beat(const PlanInputs& inputs, double rival) {
  if (inputs.method != Method::automatic) return std::numeric_limits<double>::infinity();
  return std::min(limits::most_of_exact * exact_cost(inputs), rival);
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
    const double decay = std::pow(ratio, expected::coherence_decay);
    forecast.residuals.push_back({k, last.weights.scaled(remaining(ratio)), last.coherence / decay,
                                  last.concentration / decay});
  }
  return forecast;
}

/// A few directions can only matter if they hold a fair part of the mass.
bool worth_first_directions(const PlanInputs& inputs, const ResidualForecast& terms, double price) {
  const bool correlated = terms.concentration > limits::correlated;
  return inputs.method != Method::automatic ||
         price < exact_cost(inputs) * (correlated ? limits::hopeful_stage : limits::hopeless_stage);
}

double dropped_norm(const ResidualForecast& residual) {
  return residual.coherence * residual.weights.mass();
}

/// A short sum's forecast for up to `most` directions, if what they leave goes on falling by the
/// power that it has so far.
Forecast carried_on(Forecast forecast, Index most) {
  const ResidualForecast last = forecast.residuals.back();
  const ResidualForecast before = forecast.residuals[forecast.residuals.size() / 2];
  if (before.directions == last.directions || !(last.coherence > 0)) return forecast;
  const auto log_ratio = [](Index a, Index b) {
    return std::log(static_cast<double>(a) / static_cast<double>(b));
  };
  for (const Index k : {(last.directions + most) / 2, most}) {
    const double power =
        log_ratio(k, last.directions) / log_ratio(last.directions, before.directions);
    const double mass =
        expected::power_law_excess * std::pow(last.weights.mass() / before.weights.mass(), power);
    double left = std::pow(dropped_norm(last) / dropped_norm(before), power);
    // A few columns give a noisy power. Where most has gone already, the rest is worth a bet.
    if (dropped_norm(last) < limits::correlated * forecast.norm) {
      left = std::min(left, static_cast<double>(last.directions) / static_cast<double>(k));
    }
    const double coherence =
        last.coherence * expected::power_law_excess * std::min(left / mass, 1.0);
    forecast.residuals.push_back({k, last.weights.scaled(mass), coherence, last.concentration / 2});
  }
  return forecast;
}

std::optional<MixingPlan> plan_dropping(const PlanInputs& inputs, const ResidualForecast& residual,
                                        double allowed) {
  const double dropped = expected::dropped_excess * dropped_norm(residual);
  for (const Index probes : mixing_probes) {
    if (dropped * probe_margin(probes, inputs.delta / 4, residual.concentration) > allowed)
      continue;
    return MixingPlan{residual.directions,
                      {},
                      probes,
                      mixing_cost(inputs, residual.directions) + probing_cost(inputs, probes)};
  }
  return std::nullopt;
}

std::optional<MixingPlan> plan_keeping(const PlanInputs& inputs, const ResidualForecast& residual,
                                       double allowed) {
  const std::optional<ArithmeticOption> option = cheapest_narrow(inputs, residual, allowed);
  if (!option) return std::nullopt;
  const double cost = mixing_cost(inputs, residual.directions) + option->cost(inputs.terms()) +
                      mixed_residuals_cost(inputs, residual.directions);
  return MixingPlan{residual.directions, option, option->arithmetic.probes, cost};
}

}  // namespace

std::vector<Index> direction_choices(const PlanInputs& inputs) {
  const ProductShape& shape = inputs.shape;
  const Index sides = shape.symmetric ? 1 : 2;
  const Index most = std::min(
      {std::max<Index>(shape.term_width() / (limits::width_per_direction * sides), 2),
       std::min(shape.rows, shape.cols) / 2, 2 * shape.terms / limits::terms_per_direction});
  std::vector<Index> choices;
  for (const Index k : direction_counts) {
    if (k == 0 || (k <= most && has_room(inputs, k) && allows(inputs.method, k)))
      choices.push_back(k);
  }
  return choices;
}

std::vector<PilotStage> pilot_stages(const PlanInputs& inputs) {
  if (!may_approximate(inputs) || inputs.shape.terms < limits::least_terms || !has_room(inputs, 0))
    return {};
  const Index most = direction_choices(inputs).back();
  std::vector<PilotStage> stages(1);
  for (const Index k : stage_directions) {
    const Index directions = std::min(k, most);
    if (directions == stages.back().directions) break;
    stages.push_back(
        {directions, std::min(limits::terms_per_direction * directions, inputs.shape.terms / 2)});
  }
  const double exact = exact_cost(inputs);
  const bool repays = stage_cost(inputs, stages.front()) < limits::first_stage * exact &&
                      deflation_cost(inputs, 0) < limits::most_of_exact * exact;
  if (inputs.method == Method::automatic && !repays) return {};
  if (deflation_cost(inputs, 0) > most_for_forced(inputs)) return {};
  return stages;
}

std::optional<ArithmeticOption> plan_narrow(const PlanInputs& inputs, const Forecast& forecast,
                                            Precision narrowest) {
  const bool forced = inputs.method == Method::narrow;
  if (!forced && inputs.method != Method::automatic) return std::nullopt;
  const auto option = cheapest_narrow(inputs, forecast.residuals.front(),
                                      inputs.tolerance.allowed(forecast.norm), narrowest);
  const double most = forced ? most_for_forced(inputs) : limits::most_of_exact * exact_cost(inputs);
  return option && option->cost(inputs.terms()) < most ? option : std::nullopt;
}

Index probes_for_near_miss(const PlanInputs& inputs, Index used, double excess) {
  if (!(excess > 1)) return 0;
  const double error = excess / rounding_margin(inputs.shape, used, attempt_share * inputs.delta);
  const double delta = (1 - attempt_share) * attempt_share * inputs.delta;
  for (const Index probes : second_probes) {
    const double cost = probing_cost(inputs, probes) + judging_cost(inputs, probes);
    if (cost > limits::second_look * exact_cost(inputs)) break;
    if (expected::luck * error * rounding_margin(inputs.shape, probes, delta) < 1) return probes;
  }
  return 0;
}

Plan choose_plan(const PlanInputs& inputs, const Forecast& forecast) {
  const double exact = exact_cost(inputs);
  const SampleBudget budget = budget_for(inputs, forecast);
  const std::optional<ArithmeticOption> narrow = plan_narrow(inputs, forecast);
  const double rival = rival_cost(inputs, narrow);
  Plan best{.method = narrow ? Method::narrow : Method::exact,
            .samples = inputs.terms(),
            .cost = rival,
            .rival_cost = rival};
  double to_beat = cost_to_beat(inputs, rival);
  for (const ResidualForecast& residual : forecast.residuals) {
    const double fixed = deflation_cost(inputs, residual.directions);
    if (!allows(inputs.method, residual.directions) || fixed >= to_beat) continue;
    SamplePlan sample = plan_sample(inputs, residual, budget);
    // The pilot may have missed the terms that matter, so a forced method still makes its pass, but
    // only if no other number of directions looks better.
    const bool hopeful = worth_sampling(inputs, sample.samples, sample.cost, rival);
    if (std::isinf(sample.cost)) sample = {.samples = inputs.terms(), .cost = exact};
    const double cost = fixed + sample.cost + (hopeful ? 0 : limits::forced_over_sparse * exact);
    if (cost >= to_beat) continue;
    to_beat = cost;
    best = {method_of(sample.certificate, residual.directions),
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
  const double price = stage_cost(inputs, next);
  if (last.directions == 0) return worth_first_directions(inputs, last, price);
  if (last.weights.mass() == 0) return false;
  const auto half =
      std::find_if(forecast.residuals.rbegin(), forecast.residuals.rend(),
                   [&](const ResidualForecast& o) { return 2 * o.directions <= last.directions; });
  const double before = std::max(half->weights.mass() / last.weights.mass(), 1.0);
  const double now = choose_plan(inputs, forecast).cost;
  const auto gain = [&](auto remaining) {
    return now -
           choose_plan(inputs, extrapolated(inputs, forecast, 4 * next.directions, remaining)).cost;
  };
  // Spectra mostly decay as a power. One that falls straight to a floor is worth a small bet.
  const auto power = [&](double ratio) {
    return expected::power_law_excess * std::pow(ratio, -std::log2(before));
  };
  const auto straight = [&](double ratio) {
    return std::max(1 - 2 * (before - 1) * (ratio - 1), expected::noise_floor);
  };
  return gain(power) > price ||
         (price < limits::small_bet * now && gain(straight) > limits::big_win * now);
}

bool is_short_sum(const PlanInputs& inputs, bool copies) {
  const ProductShape& shape = inputs.shape;
  const bool few = copies ? inputs.terms() * inputs.width() <= inputs.entries()
                          : shape.terms <= 2 * std::min(shape.rows, shape.cols);
  if (!few || !may_approximate(inputs) || shape.terms < 4 || inputs.on_cluster ||
      std::isfinite(inputs.sparse_cost)) {
    return false;
  }
  if (inputs.method == Method::compress) return true;
  return inputs.method == Method::automatic && shape.terms >= limits::least_terms &&
         mixing_stage_cost(inputs, 0) < limits::hopeful_stage * exact_cost(inputs);
}

Index next_mixing_stage(const PlanInputs& inputs, const Forecast& forecast) {
  const ResidualForecast& last = forecast.residuals.back();
  const auto* const stage = std::upper_bound(mixing_stage_directions.begin(),
                                             mixing_stage_directions.end(), last.directions);
  const Index next =
      stage == mixing_stage_directions.end() ? 0 : std::min(*stage, inputs.shape.terms / 2);
  if (next <= last.directions) return 0;
  const double price = mixing_stage_cost(inputs, next);
  if (last.directions == 0) return worth_first_directions(inputs, last, price) ? next : 0;
  const std::optional<MixingPlan> plan = plan_mixing(inputs, forecast);
  if (plan && !plan->residuals) return 0;
  if (!plan && inputs.method == Method::compress) return next;
  const std::optional<MixingPlan> better = plan_mixing(inputs, carried_on(forecast, next));
  const double now = plan ? plan->cost : rival_cost(inputs, plan_narrow(inputs, forecast));
  return better && better->cost + price < now ? next : 0;
}

std::optional<MixingPlan> plan_mixing(const PlanInputs& inputs, const Forecast& forecast) {
  const SampleBudget budget = budget_for(inputs, forecast);
  const double allowed = budget.total / (1 + budget.rescaling);
  double to_beat = cost_to_beat(inputs, rival_cost(inputs, plan_narrow(inputs, forecast)));
  std::optional<MixingPlan> best;
  for (const ResidualForecast& residual : forecast.residuals) {
    if (residual.directions == 0) continue;
    for (const auto& plan :
         {plan_dropping(inputs, residual, allowed), plan_keeping(inputs, residual, allowed)}) {
      if (!plan || plan->cost >= to_beat) continue;
      to_beat = plan->cost;
      best = plan;
    }
  }
  return best;
}

Index probes_for_rounding(double room, double delta) {
  Index count = 4;
  while (count < mixing_probes.back() &&
         probe_margin(count, delta, 1) > expected::worst_over_true_rounding * room)
    count *= 2;
  return count;
}

bool worth_measuring(const ProductShape& shape, double sparse_cost, Precision working) {
  if (sparse_cost >= exact_cost(shape)) return true;
  // Probes read every zero. Sparse float32 is quicker to multiply again, in float64.
  const double numbers = static_cast<double>(shape.terms) * static_cast<double>(shape.term_width());
  return working == Precision::float64 &&
         rates::read * numbers < limits::probes_over_sparse * sparse_cost + limits::negligible;
}

}  // namespace sketchmul
