#include "statistics/row_weights.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/compensated_sum.hpp"
#include "sketchmul/error.hpp"
#include "source/weighted_rows.hpp"

namespace sketchmul {
namespace {

double sum_of(std::span<const double> values) {
  CompensatedSum sum;
  for (const double value : values) sum.add(value);
  return sum.value();
}

RowWeights divided(std::span<const double> weights, double divisor, double divisor_error) {
  RowWeights result{square_roots(weights), sum_of(weights) / divisor, divisor_error};
  const double root = std::sqrt(divisor);
  for (double& entry : result.roots) entry /= root;
  return result;
}

std::vector<double> repeats_of(std::span<const double> fweights, Index rows) {
  check_weights(fweights, "fweights", rows, "X");
  for (Index k = 0; k < rows; ++k) {
    if (fweights[k] == std::floor(fweights[k])) continue;
    throw ArgumentError(fmt::format(
        "fweights count repeats, so they must be whole numbers, but fweights[{}] is {}; use "
        "aweights for relative weights",
        k, fweights[k]));
  }
  return {fweights.begin(), fweights.end()};
}

/// With w = f·a, numpy.cov divides by Σw − ddof·Σwa/Σw.
RowWeights covariance_weights(const Options& options, Index rows) {
  std::vector<double> weights =
      options.fweights ? repeats_of(*options.fweights, rows) : std::vector<double>(rows, 1);
  double typical = 1;  // Σwa/Σw
  if (options.aweights) {
    const std::span<const double> relative = *options.aweights;
    check_weights(relative, "aweights", rows, "X");
    for (Index k = 0; k < rows; ++k) weights[k] *= relative[k];
    check_weights(weights, "products of fweights and aweights", rows, "X");
    const double sum = sum_of(weights);
    CompensatedSum mean;
    for (Index k = 0; k < rows; ++k) mean.add(weights[k] / sum * relative[k]);
    typical = mean.value();
  }
  const double total = sum_of(weights);
  const double divisor = total - options.ddof * typical;
  using Limits = std::numeric_limits<double>;
  const double error = 6 * Limits::epsilon() * (total + std::abs(options.ddof) * typical) +
                       std::abs(options.ddof) * static_cast<double>(rows) * Limits::denorm_min();
  if (!(divisor > 2 * error)) {
    throw ShapeError(
        fmt::format("a covariance with ddof = {} needs more rows than the {:.3g} that these "
                    "weights amount to",
                    options.ddof, total / typical));
  }
  return divided(weights, divisor, error / (divisor - error));
}

}  // namespace

RowWeights row_weights(Operation operation, const Options& options, Index rows) {
  if (operation == Operation::matmul) throw ArgumentError("matmul takes no weights");
  if (operation == Operation::covariance) {
    if (options.weights) throw ArgumentError("a covariance takes fweights and aweights");
    return covariance_weights(options, rows);
  }
  if (options.fweights || options.aweights) {
    throw ArgumentError("only a covariance takes fweights and aweights; use weights");
  }
  const std::span<const double> weights = options.weights.value();
  check_weights(weights, "weights", rows, "X");
  return divided(weights, operation == Operation::gram ? 1 : sum_of(weights), 0);
}

}  // namespace sketchmul
