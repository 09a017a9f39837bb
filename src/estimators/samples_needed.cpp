#include <fmt/format.h>

#include <array>
#include <cmath>

#include "core/names.hpp"
#include "sketchmul/sampling.hpp"

namespace sketchmul {
namespace {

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

}  // namespace sketchmul
