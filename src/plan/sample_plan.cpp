#include "plan/sample_plan.hpp"

#include <cmath>

#include "bounds/certificate.hpp"
#include "bounds/entrywise.hpp"
#include "bounds/rounding.hpp"
#include "kernels/pass_runs.hpp"

namespace sketchmul {
namespace {

constexpr std::array<Index, 5> whole_product_probes = {12, 16, 24, 32, 48};

/// The x for the part of δ that a first sample gets.
double first_exponent(const PlanInputs& inputs) {
  return std::log(2 / inputs.delta);
}

/// What a presample of that many terms should show for λ/m. It has about a seventh of that risk.
double presampled_share(double share, double terms, double x) {
  if (terms == 0) return 1;
  const double observed =
      expected::lanczos_excess *
      std::pow(std::sqrt(share) + expected::presample_noise / std::sqrt(terms), 2);
  return std::min(mean_ceiling(observed, 1 / terms, x + std::log(7.0)), 1.0);
}

struct Margins {
  double share;  // λ/m
  double x;
  double rescaling;
  const ArithmeticOption* option;
};

/// Nearly the certificate's bound at a threshold.
double rough_bound(const WeightProfile& weights, double threshold, const Margins& margins) {
  const auto [share, x, rescaling, option] = margins;
  const double mass = weights.light_mass(threshold);
  const double variance = weights.variance(threshold) +
                          expected::variance_excess * threshold * std::sqrt(threshold * mass);
  const double direction = x * threshold * share * mass;
  return std::sqrt(variance + 2 * std::sqrt(direction * variance) + 2 * direction) +
         rescaling * std::sqrt(variance) + std::min(expected::jump * x * threshold, mass) +
         narrowing_bound(weights, threshold, *option);
}

/// The presample's size with which a sample in this arithmetic is cheapest.
SamplePlan plan_presample(const PlanInputs& inputs, const ResidualForecast& residual,
                          const SampleBudget& budget, const ArithmeticOption& option) {
  const WeightProfile& weights = residual.weights;
  const double x = first_exponent(inputs);
  const double allowed = budget.allowed();
  const double largest = limits::presample_of_terms * inputs.terms() +
                         static_cast<double>(std::max(inputs.shape.rows, inputs.shape.cols)) / 2;
  SamplePlan best;
  for (Index size = 0; static_cast<double>(size) <= largest;
       size = std::max<Index>(size * 3 / 2, limits::smallest_presample)) {
    const auto presample = static_cast<double>(size);
    const Margins margins{
        presampled_share(expected::top_over_concentration * residual.concentration, presample, x),
        x, budget.rescaling, &option};
    const double threshold = highest_threshold(
        std::min(weights.threshold_for_variance(allowed * allowed), allowed),
        [&](double middle) { return rough_bound(weights, middle, margins) <= allowed; });
    const double samples = weights.samples(threshold);
    const double presampling = presample_cost(inputs, residual.directions, presample);
    const double cost = sample_cost(inputs, residual.directions, option, samples) + presampling;
    if (cost < best.cost)
      best = {Certificate::weights, threshold, samples, cost, option, presample};
    if (presampling > best.cost) break;
  }
  return best;
}

SamplePlan plan_weighed_sample(const PlanInputs& inputs, const ResidualForecast& residual,
                               const SampleBudget& budget) {
  if (!(budget.allowed() > 0)) return {};
  const SamplePlan plain =
      plan_presample(inputs, residual, budget, working_arithmetic(inputs.shape, inputs.working));
  // The cheapest arithmetic for about that sample, counting the terms that its error will cost.
  const ArithmeticOption* best = nullptr;
  double least = sample_cost(inputs, residual.directions, plain.option, plain.samples);
  for (const ArithmeticOption& option : inputs.narrow) {
    const double taken =
        narrowing_bound(residual.weights, plain.threshold, option) / budget.allowed();
    if (!(taken < limits::most_narrowing)) continue;
    const double samples = residual.weights.samples(plain.threshold * (1 - taken) * (1 - taken));
    const double cost = sample_cost(inputs, residual.directions, option, samples) +
                        (1 / limits::most_of_exact - 1) * option.cost(samples);
    if (cost >= least) continue;
    least = cost;
    best = &option;
  }
  return best != nullptr ? plan_presample(inputs, residual, budget, *best) : plain;
}

SamplePlan plan_all_residuals(const PlanInputs& inputs, const ResidualForecast& residual,
                              const SampleBudget& budget) {
  const double allowed = budget.allowed() / (1 + budget.rescaling);
  const std::optional<ArithmeticOption> option = cheapest_narrow(inputs, residual, allowed);
  if (!option || residual.directions == 0) return {};
  return {Certificate::all, 0, inputs.terms(),
          sample_cost(inputs, residual.directions, *option, inputs.terms()), *option};
}

/// A sample whose true error, of sampling and of arithmetic together, should be `error`.
SamplePlan plan_for_error(const PlanInputs& inputs, const ResidualForecast& residual, double error,
                          const ArithmeticOption& option) {
  const double noise = option.true_noise * residual.weights.root_sum_of_squares();
  const double variance =
      (error - noise) * (error + noise) / (1 + option.true_noise * option.true_noise);
  // More terms could not make up for arithmetic that errs more than was foreseen.
  if (!(noise < limits::most_narrowing * error)) return {};
  const double threshold = residual.weights.threshold_for_variance(variance);
  const double samples = residual.weights.samples(threshold);
  // Near the whole, the error lies in the few lightest terms, which no ceiling shows.
  if (samples > limits::most_probed_samples * inputs.terms()) return {};
  return {Certificate::probes, threshold, samples,
          sample_cost(inputs, residual.directions, option, samples), option};
}

}  // namespace

SamplePlan plan_probed_sample(const PlanInputs& inputs, const ResidualForecast& residual,
                              const SampleBudget& budget) {
  std::vector<ArithmeticOption> options{working_arithmetic(inputs.shape, inputs.working)};
  options.insert(options.end(), inputs.narrow.begin(), inputs.narrow.end());
  const double rough = residual.weights.samples(
      residual.weights.threshold_for_variance(budget.total * budget.total));
  const double unevenness = std::min(residual.concentration + 1 / std::sqrt(rough + 1), 1.0);
  const double top_share =
      std::min(expected::top_over_concentration * residual.concentration + 1 / (rough + 1), 1.0);
  SamplePlan best;
  for (const Index probes : whole_product_probes) {
    const double margin = probe_margin(probes, std::exp(-first_exponent(inputs)), top_share);
    const double error = budget.total / (margin + budget.rescaling) /
                         (expected::sample_margin + expected::few_margin * unevenness);
    for (const ArithmeticOption& option : options) {
      SamplePlan plan = plan_for_error(inputs, residual, error, option);
      plan.probes = probes;
      plan.cost += probing_cost(inputs, probes) + judging_cost(inputs, probes);
      if (plan.cost < best.cost) best = plan;
    }
  }
  return best;
}

SamplePlan plan_sample(const PlanInputs& inputs, const ResidualForecast& residual,
                       const SampleBudget& budget) {
  if (inputs.method == Method::compress) return plan_all_residuals(inputs, residual, budget);
  if (residual.weights.mass() == 0) {
    return {.cost = 0, .option = working_arithmetic(inputs.shape, inputs.working)};
  }
  SamplePlan best = plan_weighed_sample(inputs, residual, budget);
  const auto consider = [&](const SamplePlan& other) {
    if (other.cost < best.cost) best = other;
  };
  if (inputs.in_memory) consider(plan_probed_sample(inputs, residual, budget));
  if (inputs.method == Method::automatic) consider(plan_all_residuals(inputs, residual, budget));
  return best;
}

SamplePlan plan_peak_sample(const PlanInputs& inputs, const ResidualForecast& residual,
                            const SampleBudget& budget, double mass) {
  // Summed over the entries, the bound comes to about itself times the mass.
  const double whole = budget.total / (1 + budget.rescaling) / mass;
  const double allowed =
      limits::most_sampling * std::min(inputs.entry_tolerance(), whole) -
      expected::deflation_entry * rounding_error(inputs.working, column_sums_depth);
  if (!(allowed > 0)) return {};
  const double x = union_exponent(inputs.shape, inputs.delta / 2);
  const auto suffices = [&](double threshold) {
    // Only the light terms add to the variance.
    const double cap = limits::peak_headroom * threshold;
    const double light =
        std::min(residual.peaks.variance(cap) / (cap * residual.peaks.mass()), 1.0);
    const double variance = expected::worst_variance * residual.entry_variance * light;
    // Bernstein's bound, solved for the threshold.
    return 2 * x * threshold * (variance + allowed / 3) <= inputs.terms() * allowed * allowed;
  };
  const double threshold = highest_threshold(1.5 * inputs.terms() * allowed / x, suffices);
  const double samples = residual.peaks.samples(threshold);
  SamplePlan best;
  const auto consider = [&](const ArithmeticOption& option) {
    const double cost = sample_cost(inputs, residual.directions, option, samples);
    if (cost < best.cost) best = {Certificate::weights, threshold, samples, cost, option};
  };
  consider(working_arithmetic(inputs.shape, inputs.working));
  for (const ArithmeticOption& option : inputs.narrow) {
    // Relative to the residuals, and averaged over fewer terms.
    const double error =
        option.entry * std::sqrt(inputs.terms() / (samples + 1)) * residual.weights.mass() / mass;
    if (error < (1 - limits::most_sampling) * allowed) consider(option);
  }
  return best;
}

std::optional<ArithmeticOption> cheapest_narrow(const PlanInputs& inputs,
                                                const ResidualForecast& terms, double allowed) {
  std::optional<ArithmeticOption> best;
  for (const ArithmeticOption& option : inputs.narrow) {
    if (!(narrowing_bound(terms.weights, 0, option) < allowed)) continue;
    if (!best || option.cost(inputs.terms()) < best->cost(inputs.terms())) best = option;
  }
  return best;
}

double narrowing_bound(const WeightProfile& weights, double threshold,
                       const ArithmeticOption& option) {
  return option.noise *
             std::hypot(std::sqrt(weights.variance(threshold)), weights.root_sum_of_squares()) +
         option.worst_case * weights.mass();
}

double rescaling_margin(const PlanInputs& inputs, double norm, double trace) {
  return inputs.unit_diagonal && trace > 0 ? expected::rescaling * std::min(norm / trace, 1.0) : 0;
}

bool worth_sampling(const PlanInputs& inputs, double samples, double cost, double rival_cost) {
  if (!(cost <= most_for_forced(inputs)) || std::isinf(cost)) return false;
  if (inputs.method == Method::automatic) return cost < rival_cost;
  return inputs.method == Method::compress || samples < limits::most_samples * inputs.terms();
}

}  // namespace sketchmul
