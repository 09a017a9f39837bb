#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>

#include "core/range.hpp"

// Scores of pairs of rows in the working precision. A pair gets the same bits from every routine
// here, in any company and either way round, so equal rows tie exactly. A sum that leaves the range
// of its type is done again at another scale: a score is infinite only if its true value is too
// large, and NaN only if a row is not finite or has no angle.
namespace sketchmul {

enum class ScoreKind {
  dot,
  cosine,            ///< Within ±1, and exactly that for rows that are parallel.
  cosine_distance,   ///< One less the cosine, with the digits of near pairs kept.
  distance,          ///< Taken from the differences, as the next two are.
  negated_distance,  ///< For a search, in which higher is better.
  squared_distance,
};

constexpr bool is_angular(ScoreKind kind) {
  return kind == ScoreKind::cosine || kind == ScoreKind::cosine_distance;
}

struct Scoring {
  ScoreKind kind = ScoreKind::dot;
  Index width = 0;
};

/// Contiguous rows that may lie anywhere.
template <class T>
struct RowList {
  const T* const* rows = nullptr;
  /// Each row's dot product with itself, or NaN if that is not moderate. Only angles read them.
  const T* squares = nullptr;
  Index count = 0;
};

/// Whether a cosine can take these squares: a product of two is far from both ends of T's range.
template <class T>
constexpr bool is_moderate(T squares) {
  constexpr auto limit = static_cast<T>(sizeof(T) == sizeof(float) ? 0x1p60 : 0x1p400);
  return squares >= 1 / limit && squares <= limit;
}

/// A score is summed in runs of this many terms.
template <class T>
constexpr Index score_run = 4096 / sizeof(T);

/// scores[i] is that of row i of each list. Like the next, it returns false if some score is NaN.
template <class T>
bool score_pairs(const Scoring& scoring, RowList<T> left, RowList<T> right, T* scores);

constexpr Index patch_side = 48;

/// Every row of one short list against every row of another.
template <class T>
struct alignas(64) Patch {
  T* row(Index i) { return scores + i * patch_side; }
  const T* row(Index i) const { return scores + i * patch_side; }

  T scores[patch_side * patch_side] = {};
};

template <class T>
bool score_patch(const Scoring& scoring, RowList<T> left, RowList<T> right, Patch<T>& patch);

/// The power of two that brings a magnitude near one, as far as T can hold it and its inverse.
template <class T>
double power_of_two_for(double magnitude) {
  constexpr int most = std::numeric_limits<T>::max_exponent - 8;
  if (magnitude == 0 || !std::isfinite(magnitude)) return 1;
  return std::ldexp(1.0, std::clamp(-std::ilogb(magnitude), -most, most));
}

/// Calls visit(i) for each bit that is set, from the lowest.
template <class Visit>
void for_each_bit(std::uint64_t bits, Visit visit) {
  for (; bits != 0; bits &= bits - 1) visit(Index{std::countr_zero(bits)});
}

}  // namespace sketchmul
