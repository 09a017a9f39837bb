#include "bounds/certificate.hpp"

#include <algorithm>
#include <limits>

namespace sketchmul {
namespace {

constexpr double no_bound = std::numeric_limits<double>::infinity();

/// The squared bound for one starting rate θ₀, in units where τ = 1.
double squared_bound(const LightTerms& light, double x, double drift, double theta) {
  const double deviation = std::sqrt(light.mass);
  // The level L must be at least the right-hand side, which grows with it. Climb until it is.
  double level = x;
  for (int step = 0; step < 40; ++step) {
    const double jump = 2 * std::sqrt(level * theta) + theta;
    if (jump > 30) break;
    const double g = jump < 1e-3 ? 1 + jump : 2 * (std::expm1(jump) - jump) / (jump * jump);
    const double c = 2 * g * light.eigenvalue;
    const double integral = std::log1p(c * theta) / c;
    const double higher_order =
        4 * deviation * std::sqrt(light.eigenvalue * level * theta) + theta * light.mass;
    const double needed = x + integral * (drift + g / 2 * higher_order);
    if (level >= needed) return level * (1 / theta + c);
    level = needed * 1.002;
  }
  return no_bound;
}

}  // namespace

double mean_ceiling(double observed, double range, double x) {
  const double half = x * range / 2;
  const double root = std::sqrt(half) + std::sqrt(half + observed);
  return root * root;
}

double martingale_bound(const LightTerms& light, double x, double y) {
  const double tau = light.threshold;
  const LightTerms unit{1, light.variance / tau / tau, light.mass / tau,
                        std::max(light.eigenvalue / tau, 1e-12)};
  const double drift = std::min(unit.mass, unit.variance + std::sqrt(unit.mass * y / 2));
  // Every θ₀ gives a valid bound, and the best lies near x/σ² times a modest factor.
  double best = no_bound;
  double theta = 0.02 / (unit.mass + 1);
  for (int step = 0; step < 44; ++step, theta *= 1.3) {
    best = std::min(best, squared_bound(unit, x, drift, theta));
  }
  return tau * std::sqrt(best);
}

double certify_sample(const SampleEvidence& evidence, double eigenvalue, Risk risk) {
  const double tau = evidence.threshold;
  const double triangle = evidence.kept * tau + evidence.mass_ceiling;
  if (evidence.mass_ceiling == 0) return triangle;
  const double mass = std::min(evidence.mass_ceiling,
                               tau * mean_ceiling(evidence.kept, 1, risk.split(0.04).spend()));
  const double variance =
      tau * tau * mean_ceiling(evidence.variance / tau / tau, 1, risk.split(0.12).spend());
  const double y = risk.split(0.06).spend();
  const LightTerms light{tau, std::min(variance, tau * mass), mass, std::min(eigenvalue, mass)};
  return std::min(triangle, martingale_bound(light, std::move(risk).spend(), y));
}

}  // namespace sketchmul
