#pragma once

#include <cstdint>

#include "core/range.hpp"

// Scores of pairs of rows in the working precision. A pair gets the same bits from every routine
// here, in any company and either way round, so equal rows tie exactly.
namespace sketchmul {

enum class ScoreKind {
  dot,
  cosine,    ///< The dot product over the root of the two rows' squares, kept within ±1.
  distance,  ///< Negated, so that higher is better, and taken from the differences.
};

template <class T>
struct Scoring {
  ScoreKind kind = ScoreKind::dot;
  Index width = 0;
  T unit = 1;  ///< What a distance is multiplied by.
};

/// Contiguous rows that may lie anywhere.
template <class T>
struct RowList {
  const T* const* rows = nullptr;
  const T* squares = nullptr;  ///< Each row's dot product with itself. Only a cosine reads them.
  Index count = 0;
};

/// Whether a cosine can take these squares: a product of two is far from both ends of T's range.
template <class T>
constexpr bool is_moderate(T squares) {
  constexpr auto limit = static_cast<T>(sizeof(T) == sizeof(float) ? 0x1p60 : 0x1p400);
  return squares >= 1 / limit && squares <= limit;
}

/// A score is summed in runs of this many terms.
constexpr Index score_run = 1024;

/// scores[i] is that of row i of each list.
template <class T>
void score_pairs(const Scoring<T>& scoring, RowList<T> left, RowList<T> right, T* scores);

constexpr Index patch_side = 48;

/// Every row of one short list against every row of another.
template <class T>
struct Patch {
  T score(Index i, Index j) const { return scores[i * patch_side + j]; }

  T scores[(patch_side + 1) * patch_side];  ///< The last row is scratch.
  /// For each row on the left, a bit for each score that is not finite or reaches its floor.
  std::uint64_t for_left[patch_side];
  /// The same for the floors of the rows on the right.
  std::uint64_t for_right[patch_side];
};

template <class T>
struct PatchFloors {
  T left[patch_side];
  T right[patch_side];
  bool absolute;  ///< Whether it is a score's magnitude that must reach the floor.
};

/// If the right has no squares for a cosine, they are found in the same pass. It then returns
/// false, and no scores, unless they are all moderate.
template <class T>
bool score_patch(const Scoring<T>& scoring, RowList<T> left, RowList<T> right,
                 const PatchFloors<T>& floors, Patch<T>& patch);

/// to = factor·from less its mean, worked out in float64, for the same row or two that do not
/// overlap. A constant row becomes exactly zero.
template <class From, class T>
void centre_row(const From* from, Index width, double factor, T* to);

/// to = factor·from − origin, worked out in float64. Returns its squared length.
template <class T>
double shift_row(const T* from, Index width, double factor, const double* origin, float* to);

}  // namespace sketchmul
