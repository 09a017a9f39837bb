#include "plan/planner.hpp"

#include <array>
#include <cmath>

#include "bounds/direction.hpp"
#include "bounds/probes.hpp"
#include "kernels/pass_runs.hpp"
#include "plan/cost_model.hpp"
#include "plan/sample_plan.hpp"

namespace sketchmul {
namespace {

constexpr std::array<Index, 14> deflated_counts = {1,  2,  4,  8,   12,  16,  32,
                                                   48, 64, 96, 144, 192, 240, 288};
constexpr std::array<Index, 12> mixed_counts = {4, 8, 12, 16, 24, 36, 52, 72, 96, 144, 208, 288};
constexpr std::array<Index, 3> deflating_stages = {16, 64, 288};
constexpr std::array<Index, 3> mixing_stages = {24, 96, 288};
constexpr std::array<Index, 5> probe_counts = {4, 8, 12, 16, 32};

bool may_approximate(const PlanInputs& inputs) {
  const ProductShape& shape = inputs.shape;
  return inputs.method != Method::exact && shape.rows > 0 && shape.cols > 0 &&
         !inputs.tolerance.asks_for_exact();
}

/// Whether terms may be left out after deflating so many directions. In every direction that would
/// take more rows than any but the tallest input has.
bool may_sample(const PlanInputs& inputs, Index directions) {
  // Each term keeps its coordinates, a one for centring, and its weight.
  const bool has_room = static_cast<double>(directions + 2) <= inputs.room_per_term;
  if (!has_room || inputs.tolerance.norm == Norm::direction) return false;
  if (inputs.method == Method::automatic) return true;
  if (directions == 0) return inputs.method == Method::sample;
  return inputs.method == Method::deflate ||
         (inputs.method == Method::compress && inputs.tolerance.norm == Norm::frobenius);
}

/// The fewest probes that should bring an error within what is allowed, or zero.
Index fewest_probes(double error, double allowed, double delta, double top_share) {
  for (const Index probes : probe_counts) {
    if (error * probe_margin(probes, delta, top_share) <= allowed) return probes;
  }
  return 0;
}

/// The same for the error of multiplying these terms in narrow arithmetic.
Index probes_for_narrow(const PlanInputs& inputs, const Forecast& forecast,
                        const ResidualForecast& terms, const ArithmeticOption& option,
                        double allowed) {
  const double error = option.true_noise * terms.weights.root_sum_of_squares() +
                       expected::float32_error * forecast.norm;
  const auto side = static_cast<double>(std::min(inputs.shape.rows, inputs.shape.cols));
  // Each side's errors are multiplied by the other side, and take on its spectrum.
  const double top_share =
      expected::uneven_rounding / side + expected::top_over_concentration * terms.concentration;
  return fewest_probes(expected::measured_excess * error, allowed, inputs.delta / 4,
                       std::min(top_share, 1.0));
}

/// About the bound that two powers will find. Errors of size s spread evenly over the directions,
/// so they count as s²/6 and as s·√(width/terms) against the least eigenvalue and its root.
double direction_forecast(const PlanInputs& inputs, const ResidualForecast& terms, double step) {
  const bool correlated = terms.concentration > limits::correlated;
  const double least = inputs.tolerance.ridge() * inputs.width() / terms.weights.mass() +
                       (correlated ? expected::least_eigenvalue : expected::least_of_noise);
  const double spread = std::sqrt(inputs.width() / inputs.terms() / least);
  return expected::direction_margin *
         (step * step / 6 / least + expected::direction_spread * step * spread);
}

/// Every term as it is in this arithmetic, if that should meet the tolerance.
std::optional<Attempt> plan_narrow(const PlanInputs& inputs, const Forecast& forecast,
                                   const ArithmeticOption& option) {
  const Tolerance& tolerance = inputs.tolerance;
  const ResidualForecast& terms = forecast.residuals.front();
  Attempt attempt{Method::narrow, option, terms};
  attempt.samples = inputs.terms();
  attempt.cost = option.cost(inputs.terms());
  if (tolerance.norm != Norm::frobenius) {
    const double allowed = inputs.entry_tolerance();
    if (!(option.entry <= allowed)) return std::nullopt;
    if (inputs.rounding.peaky && option.peaky_entry > allowed) {
      // No step is then above this part of its column's length over the levels.
      attempt.outlier = expected::outlier_room * allowed / option.peaky_entry;
      if (attempt.outlier * std::sqrt(inputs.terms()) < limits::least_outlier) return std::nullopt;
      attempt.cost += outliers_cost(inputs);
    }
  }
  if (tolerance.norm == Norm::direction) {
    const bool singular = inputs.terms() <= inputs.width() && tolerance.atol == 0;
    const bool hopeful = inputs.method == Method::narrow ||
                         direction_forecast(inputs, terms, option.step) <= tolerance.rtol;
    if (singular || !hopeful) return std::nullopt;
    return attempt;
  }
  const double allowed = tolerance.allowed(forecast.norm) /
                         (1 + rescaling_margin(inputs, forecast.norm, terms.weights.mass()));
  if (narrowing_bound(terms.weights, 0, option) <= allowed) return attempt;
  attempt.probes = probes_for_narrow(inputs, forecast, terms, option, allowed);
  if (attempt.probes == 0) return std::nullopt;
  attempt.cost += probing_cost(inputs, attempt.probes) + judging_cost(inputs, attempt.probes);
  return attempt;
}

/// The cheapest narrow attempt in each precision that saves time, or that is asked for.
std::vector<Attempt> narrow_attempts(const PlanInputs& inputs, const Forecast& forecast) {
  const bool forced = inputs.method == Method::narrow;
  if (!forced && inputs.method != Method::automatic) return {};
  double most = forced ? most_for_forced(inputs) : limits::most_of_exact * exact_cost(inputs);
  std::vector<Attempt> attempts;
  // From the widest, so that a narrower one must be cheaper still. Among equals the shortest runs
  // win.
  for (auto option = inputs.narrow.rbegin(); option != inputs.narrow.rend(); ++option) {
    const std::optional<Attempt> attempt = plan_narrow(inputs, forecast, *option);
    if (!attempt || attempt->cost > most) continue;
    const Precision precision = option->arithmetic.precision;
    if (!attempts.empty() && attempts.front().option->arithmetic.precision == precision)
      attempts.erase(attempts.begin());
    attempts.insert(attempts.begin(), *attempt);
    most = attempt->cost;
  }
  return attempts;
}

/// A long sum: deflate these directions, and sample the rest or multiply it in narrow arithmetic.
Attempt plan_deflation(const PlanInputs& inputs, const Forecast& forecast,
                       const ResidualForecast& residual, double rival) {
  const double mass = forecast.residuals.front().weights.mass();
  const double gamma = rounding_error(inputs.working, moments_depth);
  const SampleBudget budget{inputs.tolerance.allowed(forecast.norm),
                            gamma * expected::magnitude_over_mass * mass,
                            rescaling_margin(inputs, forecast.norm, mass)};
  const SamplePlan sample = inputs.tolerance.norm == Norm::entry
                                ? plan_peak_sample(inputs, residual, budget, mass)
                                : plan_sample(inputs, residual, budget);
  Attempt attempt{method_of(sample.certificate, residual.directions), sample.option, residual};
  attempt.samples = sample.samples;
  attempt.threshold = sample.threshold;
  attempt.cost = deflation_cost(inputs, residual.directions) + sample.cost;
  // The pilot may have missed the terms that matter, so a forced method still makes its pass, but
  // only if no other number of directions looks better.
  if (!worth_sampling(inputs, sample.samples, sample.cost, rival)) {
    attempt.option = working_arithmetic(inputs.shape, inputs.working);
    attempt.samples = inputs.terms();
    attempt.cost = deflation_cost(inputs, residual.directions) +
                   std::min(sample.cost, exact_cost(inputs)) +
                   limits::forced_over_sparse * exact_cost(inputs);
  }
  return attempt;
}

/// A short sum: mix its terms into so many, and drop the rest or multiply it in narrow arithmetic.
Attempt plan_mixing(const PlanInputs& inputs, const Forecast& forecast,
                    const ResidualForecast& residual) {
  const double mass = forecast.residuals.front().weights.mass();
  const double allowed =
      inputs.tolerance.allowed(forecast.norm) / (1 + rescaling_margin(inputs, forecast.norm, mass));
  const Index k = residual.directions;
  Attempt best{Method::compress, {}, residual};
  best.probes = fewest_probes(expected::dropped_excess * residual.norm(), allowed, inputs.delta / 4,
                              residual.concentration);
  best.probes = best.probes == 0 ? 0 : std::max(best.probes, least_sharp_probes);
  best.cost =
      best.probes == 0 ? unbounded : mixing_cost(inputs, k) + probing_cost(inputs, best.probes);
  for (const ArithmeticOption& option : inputs.narrow) {
    const Index probes = probes_for_narrow(inputs, forecast, residual, option, allowed);
    const double cost = mixing_cost(inputs, k) + mixed_residuals_cost(inputs, k) +
                        option.cost(inputs.terms()) + probing_cost(inputs, probes) +
                        judging_cost(inputs, probes);
    if (probes > 0 && cost < best.cost)
      best = {Method::compress, option, residual, probes, 0, inputs.terms(), cost};
  }
  return best;
}

/// The forecast for up to `most` directions, if what they leave goes on falling by the power that
/// it has so far.
Forecast extrapolated(const PlanInputs& inputs, Forecast forecast, Index most) {
  const ResidualForecast last = forecast.residuals.back();
  const ResidualForecast half =
      *std::find_if(forecast.residuals.rbegin(), forecast.residuals.rend(),
                    [&](const ResidualForecast& r) { return 2 * r.directions <= last.directions; });
  if (!(half.norm() > 0)) return forecast;
  for (const Index k : direction_choices(inputs)) {
    if (k <= last.directions || k > most) continue;
    const double doublings =
        std::log2(static_cast<double>(k) / static_cast<double>(last.directions));
    const auto left = [&](double now, double before) {
      return expected::power_law_excess * std::pow(std::min(now / before, 1.0), doublings);
    };
    const double mass = left(last.weights.mass(), half.weights.mass());
    const double decay = std::min(left(last.norm(), half.norm()) / mass,
                                  std::exp2(-expected::coherence_decay * doublings));
    forecast.residuals.push_back({k, last.weights.scaled(mass), last.coherence * decay,
                                  last.concentration * decay, last.peaks.scaled(mass),
                                  last.entry_variance * mass});
  }
  return forecast;
}

}  // namespace

bool is_short_sum(const PlanInputs& inputs, bool copies) {
  const ProductShape& shape = inputs.shape;
  const bool few = copies ? inputs.terms() * inputs.width() <= inputs.entries()
                          : shape.terms <= 2 * std::min(shape.rows, shape.cols);
  // Mixing leaves an error that only probes can bound, and they see only the Frobenius norm.
  return few && inputs.tolerance.norm == Norm::frobenius && !inputs.on_cluster &&
         inputs.room_per_term > 0 && std::isinf(inputs.sparse_cost) &&
         (inputs.method == Method::compress || inputs.method == Method::automatic);
}

std::vector<Index> direction_choices(const PlanInputs& inputs) {
  const ProductShape& shape = inputs.shape;
  const Index sides = shape.symmetric ? 1 : 2;
  const Index most =
      inputs.short_sum
          ? shape.terms / 2
          : std::min(
                {std::max<Index>(shape.term_width() / (limits::width_per_direction * sides), 2),
                 std::min(shape.rows, shape.cols) / 2,
                 2 * shape.terms / limits::terms_per_direction});
  std::vector<Index> choices{0};
  for (const Index k : inputs.short_sum ? std::span<const Index>(mixed_counts) : deflated_counts) {
    if (k <= most && (inputs.short_sum || may_sample(inputs, k))) choices.push_back(k);
  }
  if (inputs.short_sum && choices.size() == 1) choices.push_back(most);
  return choices;
}

std::vector<PilotStage> pilot_stages(const PlanInputs& inputs) {
  const bool forced = inputs.method != Method::automatic;
  const Index least = inputs.short_sum && forced ? 4 : limits::least_terms;
  if (!may_approximate(inputs) || inputs.shape.terms < least) return {};
  const double exact = exact_cost(inputs);
  const double most = (inputs.short_sum ? limits::hopeful_stage : limits::first_stage) * exact;
  const double pass = inputs.short_sum ? 0 : rates::read * inputs.terms() * inputs.width();
  const bool repays = stage_cost(inputs, {}) < most && pass < limits::most_of_exact * exact;
  if (forced ? pass > most_for_forced(inputs) : !repays) return {};
  std::vector<PilotStage> stages(1);
  const Index widest = direction_choices(inputs).back();
  for (const Index k : inputs.short_sum ? mixing_stages : deflating_stages) {
    const Index directions = std::min(k, widest);
    if (directions == stages.back().directions) break;
    stages.push_back({directions, inputs.short_sum
                                      ? limits::columns_per_direction * directions
                                      : std::min(limits::terms_per_direction * directions,
                                                 inputs.shape.terms / 2)});
  }
  return stages;
}

bool worth_another_stage(const PlanInputs& inputs, const Forecast& forecast, PilotStage next) {
  const ResidualForecast& last = forecast.residuals.back();
  const double price = stage_cost(inputs, next);
  // A few directions can only matter if they hold a fair part of the mass.
  if (last.directions == 0) {
    const bool correlated = last.concentration > limits::correlated;
    return inputs.method != Method::automatic ||
           price <
               exact_cost(inputs) * (correlated ? limits::hopeful_stage : limits::hopeless_stage);
  }
  if (last.weights.mass() == 0) return false;
  const Attempt now = plan(inputs, &forecast).front();
  if (now.method == Method::exact && inputs.method == Method::compress) return true;
  // A spectrum may fall straight to a floor, which no power foresees.
  if (price < limits::small_bet * now.cost) return true;
  const Forecast further =
      extrapolated(inputs, forecast, (inputs.short_sum ? 1 : limits::look_ahead) * next.directions);
  return plan(inputs, &further).front().cost + price < now.cost;
}

bool worth_narrowing(const PlanInputs& inputs) {
  return may_approximate(inputs) && inputs.tolerance.rtol > 0 &&
         inputs.shape.terms >= limits::least_terms &&
         exact_cost(inputs) > rates::narrow_call / limits::hopeful_stage;
}

bool prefers_float32(const PlanInputs& inputs) {
  // An exact product in int8 is as fast as a rounded one, and a thin one is all reading.
  const bool is_fast = (inputs.whole && inputs.whole->arithmetic.precision == Precision::int8) ||
                       inputs.shape.flops_per_term() < rates::read * inputs.width();
  return !is_fast && inputs.method == Method::automatic && worth_narrowing(inputs) &&
         inputs.tolerance.norm != Norm::direction &&
         inputs.tolerance.rtol >= limits::least_float32_rtol;
}

Forecast unseen_forecast(PlanInputs& inputs) {
  inputs.tolerance = {inputs.tolerance.rtol, 0, inputs.tolerance.norm, inputs.tolerance.share};
  inputs.rounding.peak_to_rms *= expected::unseen_tails;
  const double diagonal = inputs.shape.symmetric ? 1 / inputs.width() : 0;
  const ResidualForecast terms{0, WeightProfile::of<double>(std::array{1.0}, inputs.terms()),
                               std::sqrt(1 / inputs.terms() + diagonal)};
  inputs.room_per_term = 0;  // So that nothing is sampled.
  return {terms.norm(), {terms}};
}

std::vector<Attempt> plan(const PlanInputs& inputs, const Forecast* forecast) {
  const double exact = exact_cost(inputs);
  std::vector<Attempt> attempts;
  if (forecast != nullptr) {
    attempts = narrow_attempts(inputs, *forecast);
    const double rival = attempts.empty() ? exact : attempts.front().cost;
    std::optional<Attempt> best;
    double to_beat = unbounded;
    if (inputs.method == Method::automatic)
      to_beat = std::min(limits::most_of_exact * exact, rival);
    for (const ResidualForecast& residual : forecast->residuals) {
      const Index k = residual.directions;
      if (inputs.short_sum ? k == 0
                           : !may_sample(inputs, k) || deflation_cost(inputs, k) >= to_beat)
        continue;
      Attempt attempt = inputs.short_sum ? plan_mixing(inputs, *forecast, residual)
                                         : plan_deflation(inputs, *forecast, residual, rival);
      if (attempt.cost >= to_beat) continue;
      to_beat = attempt.cost;
      attempt.rival_cost = rival;
      best = std::move(attempt);
    }
    if (best) attempts.insert(attempts.begin(), *best);
    // If it is insisted on, mixing goes on with its residuals in the finest narrow arithmetic.
    if (best && inputs.short_sum && inputs.method == Method::compress && !inputs.narrow.empty()) {
      best->option = inputs.narrow.back();
      best->probes = probe_counts.back();
      attempts.push_back(*best);
    }
  }
  const auto exactly = [&](Arithmetic arithmetic) {
    attempts.push_back(
        {.option = ArithmeticOption{arithmetic}, .samples = inputs.terms(), .cost = exact});
  };
  if (inputs.whole) exactly(inputs.whole->arithmetic);
  exactly({inputs.working});
  if (inputs.working == Precision::float32 && !inputs.tolerance.asks_for_exact())
    exactly({Precision::float64});
  return attempts;
}

Index probes_for_rounding(const PlanInputs& inputs, double room) {
  // Probes read every zero. Sparse float32 is quicker to multiply again, in float64.
  const double reading = rates::read * inputs.terms() * inputs.width();
  const bool affordable =
      inputs.working == Precision::float64 &&
      reading < limits::probes_over_sparse * inputs.sparse_cost + limits::negligible;
  if (inputs.sparse_cost < exact_cost(inputs.shape) && !affordable) return 0;
  const Index probes = fewest_probes(1, expected::worst_over_true_rounding * room, inputs.delta, 1);
  return probes > 0 ? probes : probe_counts.back();
}

}  // namespace sketchmul
