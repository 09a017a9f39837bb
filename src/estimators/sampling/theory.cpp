#include "estimators/sampling/theory.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>
#include <limits>

#include "core/names.hpp"
#include "engine/multiply_sources.hpp"
#include "kernels/sweeps.hpp"
#include "sketchmul/sampling.hpp"
#include "source/view.hpp"

namespace sketchmul {
namespace {

/// The product in float64, with `map` applied to both factors of each term.
template <class T>
Matrix<double> widened_product(Context& context, const Source<T>& left, const Source<T>& right,
                               const RowMap& map = {}) {
  const auto wide_left = view_of<double>(left, map);
  if (&left == &right) return multiply_sources<double>(context, *wide_left, *wide_left);
  return multiply_sources<double>(context, *wide_left, *view_of<double>(right, map));
}

/// (second moment − squared mean)/samples, which only rounding can make negative.
template <class T>
T variance_of_mean(double moment, double squared_mean, Index samples) {
  const double variance = (moment - squared_mean) / static_cast<double>(samples);
  if (!std::isfinite(variance) || variance > std::numeric_limits<T>::max()) {
    throw DataError("the variance of the sampled product overflows");
  }
  return static_cast<T>(std::max(variance, 0.0));
}

void require(bool valid, std::string_view name, std::string_view range, double value) {
  if (!valid) throw ArgumentError(fmt::format("{} must be {}, not {}", name, range, value));
}

double spectral_factor(const SampleGoal& goal, double base) {
  require(goal.epsilon < 1, "epsilon", "below 1 for the spectral bound", goal.epsilon);
  if (!goal.stable_rank) throw ArgumentError("the spectral bound needs stable_rank");
  const double rank = *goal.stable_rank;
  require(rank >= 1 && std::isfinite(rank), "stable_rank", "finite and at least 1", rank);
  return 96 * rank * std::log(96 * rank * base / std::sqrt(goal.delta));
}

/// What the bound asks for, as a multiple of base = 1/(βε²).
double bound_factor(const SampleGoal& goal, double base) {
  switch (goal.bound) {
    case Bound::expectation:
      return 1;
    case Bound::markov:
      return 1 / goal.delta;
    case Bound::mcdiarmid:
      return std::pow(1 + std::sqrt(-8 / goal.beta * std::log(goal.delta)), 2);
    case Bound::spectral:
      return spectral_factor(goal, base);
  }
  throw ArgumentError("unknown bound");
}

}  // namespace

double second_moment(const TermNorms& norms, std::span<const double> probabilities) {
  double sum = 0;
  for (std::size_t k = 0; k < probabilities.size(); ++k) {
    const double weight = norms.left[k] * norms.right[k];
    if (weight > 0) sum += weight * (weight / probabilities[k]);
  }
  return sum;
}

template <class T>
double mean_squared_error(Context& context, const Source<T>& left, const Source<T>& right,
                          const TermNorms& norms, std::span<const double> probabilities,
                          Index samples) {
  const Matrix<double> mean = widened_product(context, left, right);
  return variance_of_mean<double>(second_moment(norms, probabilities),
                                  sum_of_squares<double>(mean.view()), samples);
}

template <class T>
Matrix<T> variance_of_entries(Context& context, const Source<T>& left, const Source<T>& right,
                              std::span<const double> probabilities, Index samples) {
  const Matrix<double> mean = widened_product(context, left, right);
  std::vector<double> roots;
  for (const double p : probabilities) roots.push_back(p > 0 ? 1 / std::sqrt(std::sqrt(p)) : 0);
  const Matrix<double> moment =
      widened_product(context, left, right, {.roots = roots, .squared = true});
  Matrix<T> variance(mean.rows(), mean.cols());
  for (Index i = 0; i < mean.size(); ++i) {
    const double entry = mean.data()[i];
    variance.data()[i] = variance_of_mean<T>(moment.data()[i], entry * entry, samples);
  }
  return variance;
}

Bound parse_bound(std::string_view name) {
  constexpr std::array<std::string_view, 4> names = {"expectation", "markov", "mcdiarmid",
                                                     "spectral"};
  return parse_name<Bound>(names, name, "bound");
}

Index samples_needed(const SampleGoal& goal) {
  require(goal.epsilon > 0 && std::isfinite(goal.epsilon), "epsilon", "positive and finite",
          goal.epsilon);
  require(goal.delta > 0 && goal.delta < 1, "delta", "between 0 and 1", goal.delta);
  require(goal.beta > 0 && goal.beta <= 1, "beta", "above 0 and at most 1", goal.beta);
  const double base = 1 / (goal.beta * goal.epsilon * goal.epsilon);
  // Rounding must not turn a count that is a whole number, such as 1/0.1², into the next.
  const double count = std::ceil(base * bound_factor(goal, base) * (1 - 0x1p-50));
  if (!(count < 0x1p63)) {
    throw ArgumentError(fmt::format("the bound asks for {:.3g} samples, beyond 64 bits", count));
  }
  return std::max<Index>(static_cast<Index>(count), 1);
}

template double mean_squared_error(Context&, const Source<float>&, const Source<float>&,
                                   const TermNorms&, std::span<const double>, Index);
template double mean_squared_error(Context&, const Source<double>&, const Source<double>&,
                                   const TermNorms&, std::span<const double>, Index);
template Matrix<float> variance_of_entries(Context&, const Source<float>&, const Source<float>&,
                                           std::span<const double>, Index);
template Matrix<double> variance_of_entries(Context&, const Source<double>&, const Source<double>&,
                                            std::span<const double>, Index);

}  // namespace sketchmul
