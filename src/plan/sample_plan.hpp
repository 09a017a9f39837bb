#pragma once

#include "plan/cost_model.hpp"

// The planner's choices for the residual terms of a deflation.
namespace sketchmul {

/// How the residual terms are multiplied, and how their error is bounded.
enum class Certificate {
  weights,  ///< A sample, by the theorem; its narrow arithmetic has a bound of its own.
  probes,   ///< A sample, and every other error with it, by probes of the whole product.
  all,      ///< No sample: every residual, in narrow arithmetic.
};

inline Method method_of(Certificate certificate, Index directions) {
  if (certificate == Certificate::all) return Method::compress;
  return directions > 0 ? Method::deflate : Method::sample;
}

struct SamplePlan {
  Certificate certificate = Certificate::weights;
  double threshold = 0;
  double samples = 0;
  double cost = std::numeric_limits<double>::infinity();
  ArithmeticOption option = {};
  double presample = 0;  ///< Terms with which to bound λ, or zero to do without.
  Index probes = 0;      ///< Of the whole product.
};

/// What the tolerance allows.
struct SampleBudget {
  double total = 0;
  double rounding = 0;   ///< Its worst case, which only probes of the whole product can do without.
  double rescaling = 0;  ///< What a unit diagonal adds, in standard deviations of the error.

  double allowed() const { return total - rounding; }
};

/// The cheapest way for these terms that should keep to the budget. Its cost is infinite if there
/// is none.
SamplePlan plan_sample(const PlanInputs& inputs, const ResidualForecast& residual,
                       const SampleBudget& budget);

/// The cheapest of those with a certificate by probes.
SamplePlan plan_probed_sample(const PlanInputs& inputs, const ResidualForecast& residual,
                              const SampleBudget& budget);

/// The same for a bound on every entry, where `mass` is that of the terms before deflation.
SamplePlan plan_peak_sample(const PlanInputs& inputs, const ResidualForecast& residual,
                            const SampleBudget& budget, double mass);

/// The cheapest narrow option in which all these terms should keep to `allowed`.
std::optional<ArithmeticOption> cheapest_narrow(const PlanInputs& inputs,
                                                const ResidualForecast& terms, double allowed);

/// The bound that the arithmetic of a sample should get. A threshold of zero keeps every term.
double narrowing_bound(const WeightProfile& weights, double threshold,
                       const ArithmeticOption& option);

/// SampleBudget::rescaling, for a product with this norm and trace.
double rescaling_margin(const PlanInputs& inputs, double norm, double trace);

/// Whether a sample is worth drawing once the pass has been paid for.
bool worth_sampling(const PlanInputs& inputs, double samples, double cost, double rival_cost);

}  // namespace sketchmul
