#pragma once

#include "kernels/integer_strips.hpp"

// Multiplies integer tiles, and keeps of each only which entries could be large enough.
namespace sketchmul {

/// Consecutive rows of one side. The numbers start at its first, and run on to a whole
/// `integer_block`. Reaches are positive, offsets are finite, and nothing is NaN.
struct ScreenSide {
  const IntegerStrips* strips = nullptr;
  Range rows;  ///< Starting on an `integer_block`.
  const float* reaches = nullptr;
  const float* offsets = nullptr;
  const float* bars = nullptr;  ///< May be null on the right.
};

constexpr Index hit_width = 16;

/// Pairs that the screen let through. Places count from the start of each side's rows.
struct Hit {
  std::int32_t row;
  std::uint16_t column;  ///< A multiple of `hit_width`.
  std::uint16_t bits;    ///< One for each column from that on.
};

/// With u = the integer product + reachᵢ·reachⱼ, a pair passes if u + offsetⱼ ≥ barᵢ or
/// u + offsetᵢ ≥ barⱼ. Returns the number of hits; there must be room for all. The left has
/// at most one `integer_block` of rows.
/// With `absolute`, it is the product's magnitude that counts, and the right has no bars.
Index screen(const ScreenSide& left, const ScreenSide& right, bool absolute, Hit* hits);

}  // namespace sketchmul
