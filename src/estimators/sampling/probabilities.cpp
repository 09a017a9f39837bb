#include "estimators/sampling/probabilities.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>
#include <limits>

#include "core/compensated_sum.hpp"
#include "core/names.hpp"

namespace sketchmul {
namespace {

double accurate_sum(std::span<const double> values) {
  CompensatedSum sum;
  for (const double value : values) sum.add(value);
  return sum.value();
}

/// The largest β with probabilities ≥ β·reference.
double least_ratio(std::span<const double> probabilities, const std::vector<double>& reference) {
  double beta = 1;
  for (std::size_t k = 0; k < reference.size(); ++k) {
    if (reference[k] > 0) beta = std::min(beta, probabilities[k] / reference[k]);
  }
  return beta;
}

}  // namespace

Distribution parse_distribution(std::string_view name) {
  constexpr std::array<std::string_view, 5> names = {"uniform", "optimal", "left", "right",
                                                     "leverage"};
  return parse_name<Distribution>(names, name, "probabilities");
}

std::vector<double> normalized(std::vector<double> weights) {
  const double total = accurate_sum(weights);
  const double equal_share = 1 / static_cast<double>(std::max<std::size_t>(weights.size(), 1));
  for (double& weight : weights) weight = total > 0 ? weight / total : equal_share;
  return weights;
}

std::vector<double> in_proportion(std::span<const double> left, std::span<const double> right) {
  // Products of norms can leave the range of float64. Those of their roots cannot.
  std::vector<double> weights(left.size());
  double largest = 0;
  for (std::size_t k = 0; k < left.size(); ++k) {
    weights[k] = std::sqrt(left[k]) * std::sqrt(right[k]);
    largest = std::max(largest, weights[k]);
  }
  constexpr double least = 0x1p-900;  // Still positive after division by any sum.
  for (double& weight : weights) {
    if (weight > 0) weight = std::max((weight / largest) * (weight / largest), least);
  }
  return normalized(std::move(weights));
}

template <class T>
std::vector<double> validated(std::span<const T> probabilities, Index terms) {
  if (std::ssize(probabilities) != terms) {
    throw ArgumentError(fmt::format("probabilities has length {}, but the product has {} terms",
                                    probabilities.size(), terms));
  }
  for (Index k = 0; k < terms; ++k) {
    const T value = probabilities[k];
    if (std::isfinite(value) && value >= 0) continue;
    throw ArgumentError(
        fmt::format("probability {} is {}: {}", k, value < 0 ? "negative" : "not finite", value));
  }
  std::vector<double> widened(probabilities.begin(), probabilities.end());
  const double total = accurate_sum(widened);
  // What dividing by a sum that was itself rounded in T can leave.
  const double rounding = (4 + std::sqrt(terms)) * std::numeric_limits<T>::epsilon();
  if (!(std::abs(total - 1) <= rounding)) {
    throw ArgumentError(fmt::format("probabilities must sum to one, but sum to {}", total));
  }
  return normalized(std::move(widened));
}

void require_unbiased(std::span<const double> probabilities, const TermNorms& norms) {
  for (std::size_t k = 0; k < probabilities.size(); ++k) {
    if (probabilities[k] > 0 || norms.left[k] == 0 || norms.right[k] == 0) continue;
    throw ArgumentError(
        fmt::format("probability {0} is zero but term {0} is not, which would bias the result", k));
  }
}

void measure_beta(std::span<const double> probabilities, const TermNorms& norms,
                  SamplingReport& report) {
  const double optimal = least_ratio(probabilities, in_proportion(norms.left, norms.right));
  report.optimal_beta = optimal;
  report.beta = optimal;
  if (optimal == 1) return;
  report.beta =
      std::max({optimal, least_ratio(probabilities, in_proportion(norms.left, norms.left)),
                least_ratio(probabilities, in_proportion(norms.right, norms.right))});
}

template std::vector<double> validated(std::span<const float>, Index);
template std::vector<double> validated(std::span<const double>, Index);

}  // namespace sketchmul
