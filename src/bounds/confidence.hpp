#pragma once

#include <cmath>
#include <utility>

#include "core/random.hpp"

// The conditions of the certificate, as types: δ is spent once, and purposes have separate random
// numbers.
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
 public:
  explicit StreamFor(std::uint64_t seed, std::uint64_t stream = 0)
      : RandomStream(seed, purpose, stream) {}
};

}  // namespace sketchmul
