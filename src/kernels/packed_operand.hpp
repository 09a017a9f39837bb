#pragma once

// Operands rounded to whole numbers, and the one loop that multiplies two of them, for products and
// for search alike.

#include <optional>

#include "core/random.hpp"
#include "kernels/integer_kernel.hpp"

namespace sketchmul {

/// The most terms that a run may have. Longer runs are multiplied a little faster. But the length
/// of their numbers is limited, so their steps grow as the root of their terms.
constexpr Index longest_integer_run = 512;

/// The length of the equal runs, of at most `longest` terms, into which a sum is cut.
inline Index integer_run(Index terms, Index longest) {
  const Index some = std::max<Index>(terms, 1);
  return round_up(ceil_div(some, ceil_div(some, longest)), 8);
}

/// By default to nearest, with the finest steps that the kernel allows.
struct Rounding {
  /// With a stream, each number goes up or down at random, independently of all others, and is
  /// right on average to within `rounding_bias` steps. Zeros stay zero.
  std::optional<RandomStream> dither = {};
  /// The numbers are whole already, and within the limits of the encoding. Every step is one.
  bool whole = false;
};

/// In steps. Numbers are cut to 16 binary places before they are rounded.
constexpr double rounding_bias = 0x1p-16;

/// The vectors of one operand as steps times whole numbers, laid out for a kernel. It depends on
/// that operand alone, so it can outlive a call.
class PackedOperand {
 public:
  /// The two sides of a tile have strips of different widths, so each needs a layout of its own.
  enum class Sides { left, right, both };

  struct Strips {
    Index width = 0;  ///< In vectors; zero for a side that is not in use.
    Matrix<Word> words = {};
  };

  /// What rounding found in one run, for each vector x. Sums are in float32, from x in float32.
  struct Figures {
    const float* steps;  ///< Zero if x is. NaN, there and in the product, unless Σ x² is finite.
    const float* squares;  ///< Σ x²
    const float* errors;   ///< Σ (x − step·whole number)²
  };

  /// For runs of at most `run_terms` terms.
  PackedOperand(const IntegerKernel& kernel, Sides sides, Index run_terms)
      : kernel_(&kernel),
        run_rows_(RunLayout::words +
                  round_up(ceil_div(run_terms, kernel.encoding.word_terms), RunLayout::group)),
        left_{sides == Sides::right ? 0 : kernel.rows},
        right_{sides == Sides::left ? 0 : kernel.cols} {}

  /// Makes room for at least one run. What was packed is not kept.
  void reserve(Index vectors, Index runs);

  /// Packs one run of the vectors from `first` on, which is a multiple of `integer_block`; zeros
  /// follow them up to the next. The view has any strides, and a vector in each column. Threads may
  /// pack different places at once.
  template <class T>
  void pack(ConstView<T> terms, Index run, Index first = 0, const Rounding& rounding = {});

  const IntegerKernel& kernel() const { return *kernel_; }
  Index runs() const { return runs_; }
  Index run_rows() const { return run_rows_; }
  /// What each vector takes on each side.
  Index words_per_vector() const { return runs_ * run_rows_; }
  /// The strip that starts at this vector.
  const Word* left(Index vector) const { return left_.words.data() + vector * words_per_vector(); }
  const Word* right(Index vector) const {
    return right_.words.data() + vector * words_per_vector();
  }
  Figures figures(Index run) const {
    return {&figures_(3 * run, 0), &figures_(3 * run + 1, 0), &figures_(3 * run + 2, 0)};
  }

 private:
  const IntegerKernel* kernel_;
  Index run_rows_;
  Index runs_ = 0;
  Strips left_;
  Strips right_;
  Matrix<float> figures_;
};

/// A finished tile of leftᵀ·right, which lasts only as long as the call that it is passed to.
template <class Total>
struct FinishedTile {
  Index top;
  Index left;
  /// Cut to the rows and columns that were asked for. Each row starts on a cache line, and may be
  /// read up to its stride, a multiple of 16.
  MatrixView<const Total> sums;
};

/// Calls sink(FinishedTile<Total>) for each tile of a block of leftᵀ·right, row by row, unless
/// skips(its top, its left). `rows` and `cols` start on a strip. Totals in float64 ignore the
/// steps.
///
/// The right strips of `cols` should fit in the second-level cache. For a long stream of them, call
/// it for one strip at a time: that strip then stays in the first level, and the next is fetched.
template <class Total = float, class Skips, class Sink>
[[gnu::always_inline]] inline void for_each_tile(const PackedOperand& left,
                                                 const PackedOperand& right, Range rows, Range cols,
                                                 Skips skips, Sink sink) {
  const IntegerKernel& kernel = left.kernel();
  const Index height = kernel.rows;
  const Index width = kernel.cols;
  alignas(64) Total sums[largest_integer_tile];
  // The next strip comes from far away, so each tile fetches a share of it.
  constexpr Index line = 64 / sizeof(Word);
  const bool streams = cols.count <= width;
  const Index strip = (streams ? width : height) * left.words_per_vector();
  const Index tiles = std::max<Index>(streams ? rows.pieces(height) : cols.pieces(width), 1);
  const Index share = std::min(ceil_div(strip, tiles), (streams ? 64 : 16) * line);
  Index ahead = 0;
  for (Index top = rows.first; top < rows.end(); top += height) {
    const Word* const next = (streams ? right.right(cols.first) : left.left(top)) + strip;
    if (!streams) ahead = 0;
    for (Index j = cols.first; j < cols.end(); j += width) {
      if (skips(top, j)) continue;
      for (const Index end = std::min(ahead + share, strip); ahead < end; ahead += line)
        __builtin_prefetch(next + ahead, 0, 2);
      const StripPair strips{left.left(top), right.right(j), left.runs(), left.run_rows()};
      if constexpr (std::is_same_v<Total, float>) {
        kernel.multiply(strips, sums);
      } else {
        kernel.multiply_whole(strips, sums);
      }
      sink(FinishedTile<Total>{
          top,
          j,
          {sums, std::min(height, rows.end() - top), std::min(width, cols.end() - j), width}});
    }
  }
}

/// The sink that adds. The target's rows start at vector `top` of the left operand. With `whole`,
/// which is for float64, the steps are ignored and nothing is rounded.
template <class T>
void add_product(const PackedOperand& left, Index top, const PackedOperand& right,
                 const PackedTarget<T>& target, bool whole);

}  // namespace sketchmul
