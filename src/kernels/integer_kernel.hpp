#pragma once

#include <cstdint>

#include "kernels/packed_panel.hpp"

// Products of small whole numbers, one register tile at a time.
//
// A *run* is some consecutive terms. In a run, each column of a side is a *step* times whole
// numbers. A *strip* is as many columns as one side of a tile has. For each run it holds two rows
// of heading, and then rows of words; a *word* is one column's numbers in consecutive terms.
namespace sketchmul {

using Word = std::uint32_t;

enum class IntegerFormat { int8, int16 };

/// How an instruction wants its numbers, and the limits within which none of its sums overflows.
struct Encoding {
  /// The numbers in a word.
  Index word_terms;
  /// The largest magnitude of a number.
  int levels;
  /// What is added to each number on the left, for instructions that take one side unsigned.
  int shift;
  /// 2 if the two halves of a word have a 16-bit sum each, or else 1.
  int sums_per_word;

  /// The greatest length of the numbers of one column that go into one sum. By Cauchy–Schwarz the
  /// sum is then at most its square. On the way it may wrap around, which does no harm.
  constexpr int longest() const { return sums_per_word == 2 ? 181 : 46340; }

  bool operator==(const Encoding&) const = default;
};

/// Two products are added with saturation, and 2·(90 + 90)·90 is the most that fits in 16 bits.
constexpr Encoding paired_int8{4, 90, 90, 2};
constexpr Encoding shifted_int8{4, 127, 128, 1};
constexpr Encoding signed_int8{4, 127, 0, 1};
constexpr Encoding signed_int16{2, 32767, 0, 1};

/// The rows of a run in a strip.
struct RunLayout {
  /// On the left, how many rows of words there are. On the right, the sums to start from, which
  /// undo the shift.
  static constexpr Index start = 0;
  static constexpr Index steps = 1;
  static constexpr Index words = 2;
  /// The rows of words come in whole groups, filled up with zeros.
  static constexpr Index group = 2;
};

/// One strip of each side.
struct StripPair {
  const Word* left;
  const Word* right;
  Index runs;
  Index run_rows;  ///< From the start of one run to the next.
};

constexpr TileShape avx512_integer_tile{8, 48};
/// For every other instruction set.
constexpr TileShape small_integer_tile{6, 16};

/// Every tile's height and width divide this.
constexpr Index integer_block = 48;
constexpr Index largest_integer_tile = 8 * integer_block;

struct IntegerKernel {
  Encoding encoding;
  Index rows;  ///< Of a tile, and so the width of a left strip.
  Index cols;
  /// Writes leftᵀ·right to a row-major tile that starts on a cache line. Each run's sum is exact.
  /// It is rounded to float32, multiplied by the two steps, and added to those before it.
  void (*multiply)(const StripPair& strips, float* tile);
  /// The same without steps, and so without any rounding.
  void (*multiply_whole)(const StripPair& strips, double* tile);
};

/// The fastest kernel of the active instruction set. There is always one.
const IntegerKernel& active_integer_kernel(IntegerFormat format);

}  // namespace sketchmul
