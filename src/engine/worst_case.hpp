#pragma once

#include "core/range.hpp"

namespace sketchmul {

/// What bounds the rounding of a product a·b: γ(depth) times `magnitude`, but for underflow.
struct RoundingCeiling {
  /// At least ‖ |a|·|b| ‖, but for its own rounding, of no greater depth. It is not finite if a
  /// factor is not.
  double magnitude = 0;
  /// The most roundings that any one term goes through, in the working precision.
  Index depth = 0;
};

}  // namespace sketchmul
