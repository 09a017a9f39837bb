#include "product/weighted_rows.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/compensated_sum.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/moments.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

/// The weight with which each row's term enters the result, divisor included.
struct RowWeights {
  std::vector<double> roots;  ///< Each is right to eight roundings, but for the divisor.
  double total = 0;           ///< The sum of the weights.
  double divisor_error = 0;   ///< Relative.
};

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

template <class T>
bool all_zero(const Source<T>& source, std::span<const double> roots) {
  Tile<T> scratch;
  for (Index k = 0; k < source.terms(); ++k) {
    if (roots[k] > 0 && norm_by_scaling(source.read({k, 1}, scratch)) != 0) return false;
  }
  return true;
}

}  // namespace

template <class T>
WeightedRows<T>::WeightedRows(Call& call, const Request<T>& request, Problem<T>& problem) {
  const ProductShape shape = problem.shape();
  RowWeights weights = row_weights(request.operation, request.options, shape.terms);
  roots_ = std::move(weights.roots);
  const bool standardises = request.operation == Operation::correlation;
  WeighingError error{.divisor = weights.divisor_error};
  std::vector<double> norms;  // Of each centred side.
  Index passes = 0;
  // What underflow may take from a side as it is weighed, and from the product if it takes all.
  const double entries = static_cast<double>(shape.terms) * static_cast<double>(shape.term_width());
  const double lost = 2 * std::sqrt(entries) * std::numeric_limits<T>::denorm_min();
  const double vanished = std::max(lost * lost, std::numeric_limits<double>::denorm_min());
  for (Side<T>& side : problem.sides) {
    const SourceName& name = side.source->name();
    RowMap map;
    if (request.operation != Operation::gram) {
      const ColumnMoments moments = column_moments(call.context, *side.source, {roots_});
      if (standardises && moments.faint) refuse_spread(name, *moments.faint, "small");
      map = moments.centring({0, side.source->width()}, standardises);
      std::vector<Index> constant;
      double norm = 0;
      for (Index j = 0; j < side.source->width(); ++j) {
        if (moments.farthest[j] == 0) constant.push_back(j);
        norm = std::hypot(norm, moments.deviations[j] * (standardises ? map.scales[j] : 1));
      }
      if (standardises) problem.constant_columns.push_back(std::move(constant));
      norms.push_back(1.001 * norm * std::sqrt(weights.total));
      error.mean = std::max(error.mean, moments.error);
      passes = std::max(passes, moments.passes);
    } else if (!all_zero(*side.source, roots_)) {
      error.product = vanished;
    }
    map.roots = roots_;
    side.source = views_
                      .emplace_back(view_of<T>(*side.source, std::move(map),
                                               SourceName{"the weighted " + name.matrix}))
                      .get();
  }
  call.passes += passes;
  if (!norms.empty() && norms.front() > 0 && norms.back() > 0) {
    // Wrong means e and f add only (Σw)·efᵀ, since centred columns sum to zero.
    error.product = (error.mean * norms.front()) * (error.mean * norms.back()) +
                    lost * norms.front() + lost * norms.back() + vanished;
  }
  problem.weighted = error;
  problem.map_roundings = 2 * view_roundings;
  if (standardises && error.product > 0) problem.scale_error = error.mean;
}

SKETCHMUL_INSTANTIATE_TYPE(class WeightedRows);

}  // namespace sketchmul
