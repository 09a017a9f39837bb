#pragma once

#include "kernels/integer_kernel.hpp"
#include "kernels/quantize.hpp"

// Rounding terms to whole numbers, packing them for an integer kernel, and multiplying them.
namespace sketchmul {

/// The most terms that a run may have. Longer runs are multiplied a little faster. But the length
/// of their numbers is limited, so their steps grow as the root of their terms.
constexpr Index longest_integer_run = 512;

/// One side of a product, rounded and packed for a kernel.
class IntegerStrips {
 public:
  enum class Side { left, right };

  /// For runs of at most `run_terms` terms.
  IntegerStrips(const IntegerKernel& kernel, Side side, Index run_terms)
      : kernel_(&kernel),
        width_(side == Side::left ? kernel.rows : kernel.cols),
        run_rows_(RunLayout::words +
                  round_up(ceil_div(run_terms, kernel.encoding.word_terms), RunLayout::group)) {}

  /// Makes room for at least one run. The numbers are not kept.
  void reserve(Index cols, Index runs) {
    const Index strips = round_up(cols, integer_block) / width_;
    const Index size = runs * run_rows_ * width_;
    if (storage_.rows() < strips || storage_.cols() < size) storage_ = Matrix<Word>(strips, size);
    runs_ = runs;
  }

  const IntegerKernel& kernel() const { return *kernel_; }
  Index width() const { return width_; }
  Index runs() const { return runs_; }
  Index run_rows() const { return run_rows_; }
  Index strip_words() const { return runs_ * run_rows_ * width_; }
  Word* at(Index strip, Index run) {
    return storage_.data() + strip * strip_words() + run * run_rows_ * width_;
  }
  const Word* at(Index strip) const { return storage_.data() + strip * strip_words(); }

 private:
  const IntegerKernel* kernel_;
  Index width_;
  Index run_rows_;
  Index runs_ = 0;
  Matrix<Word> storage_;
};

/// How `pack_run` rounds. By default to nearest, with the finest steps that the kernel allows.
struct IntegerRounding {
  /// If not null, one for each term, by which it is multiplied first.
  const float* factors = nullptr;
  /// With a table, rounding is stochastic, and so has no bias.
  Dither dither = {};
  /// If not null, one for each of the given columns, to which Σ (x − step·whole number)² is added.
  /// It is worked out in float32, from x in float32.
  float* squared_errors = nullptr;
  /// The numbers are whole already, and within the limits of the encoding. Every step is one.
  bool whole = false;
  /// At least one. Widens the steps that a column's largest number sets, so that runs with the same
  /// largest number need not round a value the same way.
  float stretch = 1;
};

/// Where `pack_run` writes. One side may be null. Two must have the same kernel and runs.
struct RunPlace {
  IntegerStrips* left = nullptr;
  IntegerStrips* right = nullptr;
  Index run = 0;
  Index first_column = 0;  ///< A multiple of `integer_block`.
};

/// Packs some columns of one run, from a view with any strides and one term in each row. Zeros
/// follow them up to a multiple of `integer_block`. Threads may pack different places at once.
/// A column whose squares are not finite in float32 gets a step of NaN.
template <class T>
void pack_run(ConstView<T> terms, const RunPlace& place, const IntegerRounding& rounding = {});

/// A finished tile of leftᵀ·right, which lasts only as long as the call that it is passed to.
template <class Total>
struct FinishedTile {
  Index top;
  Index left;
  /// Cut to the rows and columns that were asked for. Each row starts on a cache line, and may be
  /// read up to its stride, a multiple of 16.
  MatrixView<const Total> sums;
};

/// Calls visit(FinishedTile<Total>) for each tile of a block of leftᵀ·right, row by row. `rows` and
/// `cols` start on a strip, and the right strips of `cols` should fit in the second-level cache.
/// With `upper_only`, tiles wholly below the diagonal are left out. Totals in float64 ignore the
/// steps.
template <class Total = float, class Visit>
void for_each_tile(const IntegerStrips& left, const IntegerStrips& right, Range rows, Range cols,
                   bool upper_only, Visit visit) {
  const IntegerKernel& kernel = left.kernel();
  const Index height = kernel.rows;
  const Index width = kernel.cols;
  alignas(64) Total sums[largest_integer_tile];
  // The next left strip comes from far away, so each tile fetches a share of it.
  constexpr Index line = 64 / sizeof(Word);
  const Index share =
      std::min(ceil_div(left.strip_words(), std::max<Index>(cols.pieces(width), 1)), 16 * line);
  StripPair strips{left.at(rows.first / height), nullptr, left.runs(), left.run_rows()};
  for (Index top = rows.first; top < rows.end(); top += height) {
    const Index first = upper_only ? std::max(cols.first, top / width * width) : cols.first;
    const Word* const next = strips.left + left.strip_words();
    strips.right = right.at(first / width);
    for (Index j = first, ahead = 0; j < cols.end(); j += width) {
      for (const Index end = std::min(ahead + share, left.strip_words()); ahead < end;
           ahead += line)
        __builtin_prefetch(next + ahead, 0, 2);
      if constexpr (std::is_same_v<Total, float>) {
        kernel.multiply(strips, sums);
      } else {
        kernel.multiply_whole(strips, sums);
      }
      visit(FinishedTile<Total>{
          top,
          j,
          {sums, std::min(height, rows.end() - top), std::min(width, cols.end() - j), width}});
      strips.right += right.strip_words();
    }
    strips.left = next;
  }
}

/// Adds a block of leftᵀ·right to the target. Its rows start at column `left_column` of the left
/// strips. With `whole`, which is for float64, the steps are ignored and nothing is rounded.
template <class T>
void multiply_strips(const IntegerStrips& left, Index left_column, const IntegerStrips& right,
                     const PackedTarget<T>& target, bool whole);

}  // namespace sketchmul
