#pragma once

#include <array>
#include <span>

#include "kernels/packed_operand.hpp"
#include "kernels/row_scores.hpp"

// Tells which pairs need a closer look: from their integer products, or from their scores.
namespace sketchmul {

/// A box around the rows of each strip of one `integer_block`, along a few axes.
struct StripBoxes {
  static constexpr int axes = 8;
  static constexpr int strips = 8;  ///< At the most.

  float low[axes][strips];
  float high[axes][strips];
  /// No similarity of a pair exceeds its strips' two box offsets less half the squared gap between
  /// the boxes.
  float box_offsets[strips];
};

/// Consecutive rows of one side. The numbers start at its first, and run on to a whole
/// `integer_block`. Margins and box offsets are positive, offsets are finite, and nothing is NaN.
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
/// u + offsetᵢ ≥ cutoffⱼ. There must be room for all hits, which come strip by strip of the right.
/// The left has at most one `integer_block` of rows. With `absolute`, it is the product's magnitude
/// that counts, and the right has no cutoffs.
Screened screen(const ScreenSide& left, const ScreenSide& right, bool absolute, Hit* hits);

/// For each row of a patch, a bit for each column.
using PatchBits = std::array<std::uint64_t, patch_side>;

template <class T>
struct PatchTest {
  Index rows;
  Index cols;
  const T* thresholds;
  bool by_columns = false;  ///< Whether those are one for each column, and not for each row.
  bool absolute = false;    ///< Whether it is a score's magnitude that counts.
  bool best_only = false;   ///< Whether a score must also be the highest of its row.
};

/// The scores that are at least their thresholds.
template <class T>
PatchBits test_patch(const Patch<T>& patch, const PatchTest<T>& test);

/// Selects and sorts by counting, which takes no branch that could be mispredicted.
template <class T>
struct Pivots {
  static constexpr Index size = 16;

  /// Adds to each pivot's count the scores that are at least as high.
  void count(std::span<const T> scores);
  /// The highest pivot whose count is at least k, and that count. Failing that, −∞ and `all`.
  std::pair<T, Index> highest_with(Index k, Index all) const {
    T found = -std::numeric_limits<T>::infinity();
    for (Index p = 0; p < size; ++p) {
      const bool better = (counts[p] >= k) & (counts[p] < all);
      found = std::array{found, values[p]}[better ? 1 : 0];
      all = better ? counts[p] : all;
    }
    return {found, all};
  }

  T values[size] = {};
  std::conditional_t<sizeof(T) == sizeof(float), std::int32_t, std::int64_t> counts[size] = {};
};

/// How the integer products of a patch become distances: see `Margin`. With s = the sum of two
/// rows' squared lengths, the estimate e = s − 2·product is settled if
/// share·e ≥ 2·marginᵢ·marginⱼ + slack·s + least.
struct DistanceEstimate {
  float share;
  float slack;
  float least;
  bool root;        ///< Whether the distance is the root of e...
  double units[2];  ///< ...and what that is then multiplied by, in turn.
};

/// Consecutive rows, with numbers up to a patch's side.
struct EstimatedRows {
  const float* squares;
  const float* margins;
  Index count;
};

/// Fills a patch with distances, and returns those that are not settled.
template <class T>
PatchBits estimate_patch(const DistanceEstimate& estimate, const Patch<float>& products,
                         EstimatedRows left, EstimatedRows right, Patch<T>& patch);

}  // namespace sketchmul
