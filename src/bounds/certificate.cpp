#include "bounds/certificate.hpp"

#include <algorithm>
#include <limits>
#include <numeric>

#include "bounds/rounding.hpp"
#include "kernels/sweeps.hpp"
#include "source/projection.hpp"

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

constexpr Index start_vectors = 4;
constexpr int most_steps = 8;

/// The recurrence βⱼ·pⱼ₊₁(z) = (z − αⱼ)·pⱼ(z) − βⱼ₋₁·pⱼ₋₁(z), with p₀ = 1.
struct Recurrence {
  std::vector<double> alphas;
  std::vector<double> betas;
  double rounding = 0;  ///< Times √z, the most that a step errs along an eigenvector with value z.

  /// True if z lies above the roots of p₁ to pⱼ and pⱼ(z) > level, for some j.
  bool excludes(double z, double level, bool last_only) const {
    double before = 0;
    double value = 1;
    for (std::size_t j = 0; j < alphas.size(); ++j) {
      const double next = ((z - alphas[j]) * value - (j > 0 ? betas[j - 1] * before : 0) -
                           rounding * std::sqrt(z) * level) /
                          betas[j];
      if (next <= 0) return false;
      if (next > level && (!last_only || j + 1 == alphas.size())) return true;
      before = std::exchange(value, next);
    }
    return false;
  }

  double least_excluded(double ceiling, double level, bool last_only) const {
    double low = 0;
    for (int step = 0; step < 30; ++step) {
      const double middle = (low + ceiling) / 2;
      (excludes(middle, level, last_only) ? ceiling : low) = middle;
    }
    return ceiling;
  }
};

double inner(const Matrix<double>& a, const Matrix<double>& b) {
  return std::inner_product(a.data(), a.data() + a.size(), b.data(), 0.0);
}

void divide(Matrix<double>& matrix, double divisor) {
  for (Index i = 0; i < matrix.size(); ++i) matrix.data()[i] /= divisor;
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

// Qⱼ = Ω·pⱼ(H)/‖Ω‖ has norm at most 1, so |pⱼ(λ)| ≤ ‖Ω‖/‖Ωv‖ for the top eigenvector v, and ‖Ωv‖²
// is χ². That needs no orthogonality between the Qⱼ, which rounding destroys.
template <class T>
double eigenvalue_ceiling(Context& context, ConstView<T> rows, double slack,
                          const StreamFor<Purpose::spectrum>& stream, Risk risk) {
  if (rows.empty()) return 0;
  Matrix<double> current(start_vectors, rows.cols);
  Matrix<double> previous = Matrix<double>::zeros(start_vectors, rows.cols);
  stream.fill_normal(0, current.view());
  const double length = std::sqrt(inner(current, current));
  const double level =
      length / std::sqrt(chi_squared_floor(start_vectors, std::move(risk).spend()));
  divide(current, length);
  Recurrence recurrence;
  double ceiling = 0;
  for (int step = 0; step < most_steps; ++step) {
    Projection<T> projection = project<T>(context, rows, Matrix<T>(current.view()).view());
    const double gamma = rounding_error<T>(row_depth(rows.cols) + moments_depth + rows.rows / 128);
    const double trace = (1 + gamma) * projection.sides[0].sum_of_squares;
    recurrence.rounding = gamma * std::sqrt(trace);
    if (!projection.finite()) return std::numeric_limits<double>::infinity();
    if (trace == 0) return 0;
    Matrix<double> next = std::move(projection.sides[0].moments);
    const double alpha = recurrence.alphas.emplace_back(inner(next, current));
    add_to<double>(next.view(), current.view(), -alpha);
    if (step > 0) add_to<double>(next.view(), previous.view(), -recurrence.betas.back());
    // A floor, so that dividing never magnifies rounding errors.
    const double beta = std::max(std::sqrt(inner(next, next)),
                                 1e-4 * trace / static_cast<double>(rows.cols) + 1e-3 * alpha);
    divide(next, recurrence.betas.emplace_back(beta));
    previous = std::exchange(current, std::move(next));
    ceiling = recurrence.least_excluded(trace, level, false);
    if (ceiling <= 1.15 * recurrence.least_excluded(trace, 0, true) + slack) break;
  }
  return 1.01 * ceiling;  // For the rounding of the rows themselves.
}

SKETCHMUL_INSTANTIATE(eigenvalue_ceiling);

}  // namespace sketchmul
