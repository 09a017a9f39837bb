#pragma once

#include "kernels/packed_operand.hpp"

// Multiplies integer tiles, and keeps of each only which entries could be large enough.
namespace sketchmul {

/// A box around the rows of each strip of one `integer_block`, along a few axes.
struct StripBoxes {
  static constexpr int axes = 8;
  static constexpr int strips = 8;  ///< At the most.

  float low[axes][strips];
  float high[axes][strips];
  /// No similarity of a pair exceeds its strips' two ceilings less half the squared gap between the
  /// boxes.
  float ceilings[strips];
};

/// Consecutive rows of one side. The numbers start at its first, and run on to a whole
/// `integer_block`. Margins and ceilings are positive, offsets are finite, and nothing is NaN.
struct ScreenSide {
  const PackedOperand* operand = nullptr;
  Range rows;  ///< Starting on an `integer_block`.
  const float* margins = nullptr;
  const float* offsets = nullptr;
  const StripBoxes* boxes = nullptr;
  /// Each row's threshold less its offset. On the right, this and the next may be null.
  const float* cutoffs = nullptr;
  const float* strip_thresholds = nullptr;  ///< The lowest of each strip, for at least eight.
};

constexpr Index hit_width = 16;

/// Pairs that the screen let through. Places count from the start of each side's rows.
struct Hit {
  std::int32_t row;
  std::uint16_t column;  ///< A multiple of `hit_width`.
  std::uint16_t bits;    ///< One for each column from that on.
};

struct Screened {
  Index hits;
  Index skipped;  ///< The pairs in tiles that were not multiplied.
};

/// Tiles whose boxes are too far apart are not multiplied. In the others, with
/// u = the integer product + marginᵢ·marginⱼ, a pair passes if u + offsetⱼ ≥ cutoffᵢ or
/// u + offsetᵢ ≥ cutoffⱼ. There must be room for all hits, which come
/// strip by strip of the right. The left has
/// at most one `integer_block` of rows.
/// With `absolute`, it is the product's magnitude that counts, and the right has no cutoffs.
Screened screen(const ScreenSide& left, const ScreenSide& right, bool absolute, Hit* hits);

}  // namespace sketchmul
