#pragma once

#include <cmath>
#include <stdexcept>
#include <utility>

#include "core/random.hpp"

// The conditions of the certificate, as types: δ is spent once, purposes have separate random
// numbers, and the numbers that choose the sample exist only once the ladder has been fixed.
namespace sketchmul {

/// A part of the failure probability δ. It can be divided and spent, but not copied.
class Risk {
 public:
  explicit Risk(double probability) : probability_(probability) {}
  Risk(Risk&& other) noexcept : probability_(std::exchange(other.probability_, 0)) {}
  Risk(const Risk&) = delete;
  Risk& operator=(const Risk&) = delete;
  Risk& operator=(Risk&&) = delete;
  ~Risk() = default;

  /// For planning. A bound must take its probability from spend().
  double peek() const { return probability_; }

  /// Takes away a fraction of what is left.
  Risk split(double fraction) {
    const double taken = probability_ * fraction;
    probability_ -= taken;
    return Risk(taken);
  }

  /// x, for one inequality that fails with probability e⁻ˣ. Infinite if nothing is left.
  double spend() && { return -std::log(std::exchange(probability_, 0)); }

 private:
  double probability_;
};

/// Of a risk that several attempts share, each takes this much of what is left.
constexpr double attempt_share = 0.9;

/// A stream that can only be of one purpose, so a step cannot be handed another's numbers.
template <Purpose purpose>
class StreamFor : public RandomStream {
  static_assert(purpose != Purpose::inclusion, "those numbers come from a Ladder");

 public:
  explicit StreamFor(std::uint64_t seed, std::uint64_t stream = 0)
      : RandomStream(seed, purpose, stream) {}
};

/// One threshold τ. Term k is in its sample if `inclusion().uniform(k)` is below wₖ/τ.
class Rung {
 public:
  double threshold() const { return threshold_; }
  const RandomStream& inclusion() const { return inclusion_; }
  Risk risk() && { return std::move(risk_); }

 private:
  friend class Ladder;
  Rung(double threshold, RandomStream inclusion, Risk risk)
      : threshold_(threshold), inclusion_(inclusion), risk_(std::move(risk)) {}

  double threshold_;
  RandomStream inclusion_;
  Risk risk_;
};

/// Falling thresholds, each with its own part of δ whether or not it is used.
class Ladder {
 public:
  static constexpr int rungs = 25;
  static constexpr double top_share = 0.7;

  Ladder(double top, Risk risk, std::uint64_t seed)
      : top_(top),
        total_(risk.peek()),
        risk_(std::move(risk)),
        inclusion_(seed, Purpose::inclusion) {}

  double threshold(int step) const { return top_ * std::pow(0.8, step); }
  double probability(int step) const {
    return total_ * (step == 0 ? top_share : (1 - top_share) / (rungs - 1));
  }

  /// Steps must go down. Those passed over lose their part.
  Rung descend_to(int step) {
    if (step < next_step_ || step >= rungs) throw std::logic_error("no such rung is left");
    next_step_ = step + 1;
    return {threshold(step), inclusion_,
            risk_.split(std::min(probability(step) / risk_.peek(), 1.0))};
  }

 private:
  double top_;
  double total_;
  Risk risk_;
  RandomStream inclusion_;
  int next_step_ = 0;
};

}  // namespace sketchmul
