#include "kernels/integer_strips.hpp"

#include <bit>
#include <cmath>

#include "kernels/dispatch.hpp"
#include "kernels/load.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/integer_strips.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/packed-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// One vector's columns of a run.
using RunColumns = Vector<float>[longest_integer_run];
/// One block's columns of a run, with every number shifted up by half of its type's range.
using RunBlock = Word[RunLayout::words + longest_integer_run / 2][integer_block];

/// Adding this leaves the nearest whole number in the low bits of a float32.
constexpr float rounder = 0x1.8p23F;

/// What is the same for all the columns of a run.
struct RunPlan {
  RunPlan(const Encoding& encoding, Index count, const IntegerRounding& rounding)
      : encoding(encoding),
        rounding(rounding),
        terms(count),
        words(
            round_up(ceil_div(std::max<Index>(terms, 1), encoding.word_terms), RunLayout::group)) {
    // Rounding moves each number by at most a half, or by one if it is stochastic. The last factors
    // leave room for all the errors of float32.
    const float moved =
        (rounding.dither.table != nullptr ? 1 : 0.5F) *
        std::sqrt(static_cast<float>(padded_terms()) / static_cast<float>(encoding.sums_per_word));
    step_per_length = (1 + 0x1p-10F) / (static_cast<float>(encoding.longest()) - moved);
    step_per_magnitude = (1 + 0x1p-16F) * rounding.stretch / static_cast<float>(encoding.levels);
  }

  Index padded_terms() const { return words * encoding.word_terms; }

  Encoding encoding;
  IntegerRounding rounding;
  Index terms;
  Index words;
  float step_per_length = 0;
  float step_per_magnitude = 0;
};

/// Scales one vector's columns into `x`, and returns their steps.
template <class T>
HWY_INLINE Vector<float> find_run_steps(const T* from, Index stride, const RunPlan& plan,
                                        RunColumns& x) {
  const hn::ScalableTag<float> d;
  const float* const factors = plan.rounding.factors;
  const Index terms = plan.terms;
  auto largest = hn::Zero(d);
  Vector<float> squares[4] = {largest, largest, largest, largest};
  for (Index top = 0, end = plan.padded_terms(); top < end; top += 4) {
    Vector<float> four[4];
#pragma GCC unroll 4
    for (int r = 0; r < 4; ++r) {
      const Index i = top + r;
      four[r] = hn::Zero(d);
      if (HWY_LIKELY(i < terms)) {
        __builtin_prefetch(from + i * stride + 128 / sizeof(T), 0, 2);
        four[r] = load_as<float>(from + i * stride);
        if (factors != nullptr) four[r] = hn::Mul(four[r], hn::Set(d, factors[i]));
      }
      x[i] = four[r];
      squares[r] = hn::MulAdd(four[r], four[r], squares[r]);
    }
    largest = hn::Max(largest, hn::Max(hn::Max(hn::Abs(four[0]), hn::Abs(four[1])),
                                       hn::Max(hn::Abs(four[2]), hn::Abs(four[3]))));
  }
  if (plan.rounding.whole) return hn::Set(d, 1);
  const auto low = hn::Add(squares[0], squares[1]);
  const auto high = hn::Add(squares[2], squares[3]);
  const auto all = hn::Add(low, high);
  const auto length = hn::Sqrt(plan.encoding.sums_per_word == 2 ? hn::Max(low, high) : all);
  // The floor keeps squares that vanished from making the step too small.
  const auto steps = hn::Max(hn::Max(hn::Mul(largest, hn::Set(d, plan.step_per_magnitude)),
                                     hn::Mul(length, hn::Set(d, plan.step_per_length))),
                             hn::Set(d, 0x1p-60F));
  return hn::MulAdd(all, hn::Zero(d), steps);  // Max may have dropped a NaN.
}

/// Rounds `x` into the columns of `block` from `first`, and returns their squared errors.
template <int WordTerms, bool Plain>
HWY_INLINE Vector<float> round_run(const RunColumns& x, Vector<float> steps, const RunPlan& plan,
                                   const float* noise, RunBlock& block, Index first) {
  const hn::ScalableTag<float> d;
  const hn::ScalableTag<Word> words;
  constexpr int bits = 32 / WordTerms;
  constexpr Word ones = WordTerms == 4 ? 0x01010101 : 0x00010001;
  constexpr Word rounder_bits = std::bit_cast<Word>(rounder);
  const auto offset = hn::Set(words, (ones << (bits - 1U)) - ones * rounder_bits);
  const auto scales = hn::Div(hn::Set(d, 1), steps);
  auto errors = hn::Zero(d);
  const auto number = [&](Index i) HWY_ATTR {
    auto rounded = hn::MulAdd(x[i], scales, hn::Set(d, rounder));
    if constexpr (!Plain) {
      if (noise != nullptr && i < plan.terms) {
        const auto nudge =
            hn::Sub(hn::LoadU(d, noise + plan.rounding.dither.starts[i]), hn::Set(d, 0.5F));
        rounded = hn::Add(hn::MulAdd(x[i], scales, nudge), hn::Set(d, rounder));
      }
      const auto error = hn::NegMulAdd(hn::Sub(rounded, hn::Set(d, rounder)), steps, x[i]);
      errors = hn::MulAdd(error, error, errors);
    }
    return hn::BitCast(words, rounded);
  };
  // Σ of the numbers in each half of the words.
  const Index count = plan.words;
  auto low = hn::Set(words, 0 - 2 * static_cast<Word>(count) * rounder_bits);
  auto high = low;
  for (Index w = 0; w < count; ++w) {
    const auto a = number(WordTerms * w);
    const auto b = number(WordTerms * w + 1);
    auto word = hn::Add(hn::Add(a, offset), hn::ShiftLeft<bits>(b));
    if constexpr (WordTerms == 4) {
      const auto c = number(4 * w + 2);
      const auto e = number(4 * w + 3);
      word = hn::Add(word, hn::Add(hn::ShiftLeft<16>(c), hn::ShiftLeft<24>(e)));
      low = hn::Add(low, hn::Add(a, b));
      high = hn::Add(high, hn::Add(c, e));
    }
    hn::Store(word, words, &block[RunLayout::words + w][first]);
  }
  const auto unshift = hn::Set(words, 0 - static_cast<Word>(plan.encoding.shift));
  low = hn::Mul(low, unshift);
  high = hn::Mul(high, unshift);
  hn::Store(plan.encoding.sums_per_word == 2
                ? hn::Or(hn::And(low, hn::Set(words, 0xFFFF)), hn::ShiftLeft<16>(high))
                : hn::Add(low, high),
            words, &block[RunLayout::start][first]);
  hn::Store(hn::BitCast(words, steps), words, &block[RunLayout::steps][first]);
  return errors;
}

/// `from` has contiguous rows and a whole block of columns.
template <class T>
HWY_NOINLINE void round_block(MatrixView<const T> from, const RunPlan& plan, Index first_column,
                              RunBlock& block, float* errors) {
  const Dither dither = plan.rounding.dither;
  const bool plain = dither.table == nullptr && plan.rounding.squared_errors == nullptr;
  RunColumns x;
  for (Index j = 0; j < integer_block; j += lanes<float>) {
    const auto steps = find_run_steps(from.data + j, from.row_stride, plan, x);
    const float* noise =
        dither.table == nullptr ? nullptr : dither.table + (first_column + j) % Dither::period;
    const auto found = plan.encoding.word_terms == 4
                           ? (plain ? round_run<4, true>(x, steps, plan, noise, block, j)
                                    : round_run<4, false>(x, steps, plan, noise, block, j))
                           : (plain ? round_run<2, true>(x, steps, plan, noise, block, j)
                                    : round_run<2, false>(x, steps, plan, noise, block, j));
    hn::StoreU(found, hn::ScalableTag<float>(), errors + j);
  }
}

/// Deals a block out to strips, with each word changed to (word − less) ^ flip.
template <Index Width>
HWY_NOINLINE void deal_block(const RunBlock& block, Index rows, Word less, Word flip,
                             Word* HWY_RESTRICT to, Index strip_words) {
  for (Index first = 0; first < integer_block; first += Width, to += strip_words) {
    std::memcpy(to + RunLayout::start * Width, &block[RunLayout::start][first], 4 * Width);
    std::memcpy(to + RunLayout::steps * Width, &block[RunLayout::steps][first], 4 * Width);
    for (Index i = RunLayout::words; i < rows; ++i) {
      // Two vectors that overlap make up a width of six.
      constexpr Index piece = std::min<Index>(lanes<Word>, std::bit_floor<Word>(Width));
      const hn::CappedTag<Word, piece> d;
#pragma GCC unroll 6
      for (Index next = 0; next < Width; next += piece) {
        const Index j = std::min(next, Width - piece);
        const auto word = hn::Sub(hn::LoadU(d, &block[i][first + j]), hn::Set(d, less));
        hn::StoreU(hn::Xor(word, hn::Set(d, flip)), d, to + i * Width + j);
      }
    }
  }
}

HWY_INLINE void store_block(const RunBlock& block, const RunPlan& plan, IntegerStrips& side,
                            Index first_column, Index run, bool is_left) {
  const Index width = side.width();
  const auto deal = width == 6    ? deal_block<6>
                    : width == 8  ? deal_block<8>
                    : width == 16 ? deal_block<16>
                                  : deal_block<integer_block>;
  const auto shift = static_cast<Word>(is_left ? plan.encoding.shift : 0);
  const Word signs = plan.encoding.word_terms == 4 ? 0x80808080 : 0x80008000;
  Word* const to = side.at(first_column / width, run);
  deal(block, RunLayout::words + plan.words, shift > 0 ? signs - shift * 0x01010101 : 0,
       shift > 0 ? 0 : signs, to, side.strip_words());
  for (Index strip = 0; is_left && strip * width < integer_block; ++strip) {
    to[strip * side.strip_words() + RunLayout::start * width] = static_cast<Word>(plan.words);
  }
}

template <class T>
void pack_run_kernel(MatrixView<const T> terms, const RunPlace& place,
                     const IntegerRounding& rounding) {
  const IntegerKernel& kernel = (place.left != nullptr ? place.left : place.right)->kernel();
  const RunPlan plan(kernel.encoding, terms.rows, rounding);
  HWY_ALIGN RunBlock block;
  float errors[integer_block];
  Tile<T> staged;
  const bool shares_cache_sets = terms.row_stride * sizeof(T) % 512 == 0;
  const Range all{0, terms.cols};
  for (Index b = 0; b < all.pieces(integer_block); ++b) {
    const Range cols = all.piece(b, integer_block);
    MatrixView<const T> from = terms.block(0, cols.first, terms.rows, cols.count);
    if (from.col_stride != 1 || shares_cache_sets || cols.count < integer_block) {
      staged.reserve(terms.rows, integer_block);
      if (cols.count < integer_block) staged.clear();
      load<T>(from, staged.view().block(0, 0, terms.rows, cols.count));
      from = staged.view();
    }
    const Index first = place.first_column + cols.first;
    round_block(from, plan, first, block, errors);
    if (place.left != nullptr) store_block(block, plan, *place.left, first, place.run, true);
    if (place.right != nullptr) store_block(block, plan, *place.right, first, place.run, false);
    for (Index j = 0; rounding.squared_errors != nullptr && j < cols.count; ++j) {
      rounding.squared_errors[cols.first + j] += errors[j];
    }
  }
}

template <class Total, Index Width, class T>
HWY_FLATTEN void add_tiles(const IntegerStrips& left, Index left_column, const IntegerStrips& right,
                           const PackedTarget<T> target) {
  // These right strips stay in the second-level cache while the left ones pass by.
  constexpr Index cached_words = Index{56} << 10U;
  const Range all{target.left, target.out.cols};
  const Index strips = all.pieces(Width);
  const Index blocks = ceil_div(strips * right.strip_words(), cached_words);
  const Index width = ceil_div(strips, blocks) * Width;
  const Index stride = target.out.row_stride;
  for (Index block = 0; block < all.pieces(width); ++block) {
    for_each_tile<Total>(left, right, {left_column, target.out.rows}, all.piece(block, width),
                         target.upper_only, [&](const FinishedTile<Total>& tile) HWY_ATTR {
                           const Index top = tile.top - left_column;
                           const T* next = target.out.data + top * stride + tile.left -
                                           target.left + 2 * Width - 1;
                           for (Index i = 0; i < tile.sums.rows; ++i, next += stride) {
                             for (Index j = 0; j < Width; j += 64 / sizeof(T))
                               __builtin_prefetch(next - j, 1, 2);
                           }
                           add_tile<Width>(tile.sums, target, top, tile.left - target.left);
                         });
  }
}

template <class T>
void multiply_strips_kernel(const IntegerStrips& left, Index left_column,
                            const IntegerStrips& right, const PackedTarget<T>& target, bool whole) {
  constexpr Index width = (HWY_TARGET == HWY_AVX3 ? avx512_integer_tile : small_integer_tile).cols;
  if constexpr (std::is_same_v<T, double>) {
    if (whole) return add_tiles<double, width>(left, left_column, right, target);
  }
  add_tiles<float, width>(left, left_column, right, target);
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void pack_run(ConstView<T> terms, const RunPlace& place, const IntegerRounding& rounding) {
  SKETCHMUL_DISPATCH(pack_run_kernel<T>)(terms, place, rounding);
}

template <class T>
void multiply_strips(const IntegerStrips& left, Index left_column, const IntegerStrips& right,
                     const PackedTarget<T>& target, bool whole) {
  SKETCHMUL_DISPATCH(multiply_strips_kernel<T>)(left, left_column, right, target, whole);
}

template void multiply_strips(const IntegerStrips&, Index, const IntegerStrips&,
                              const PackedTarget<float>&, bool);
template void multiply_strips(const IntegerStrips&, Index, const IntegerStrips&,
                              const PackedTarget<double>&, bool);
template void pack_run<float>(ConstView<float>, const RunPlace&, const IntegerRounding&);
template void pack_run<double>(ConstView<double>, const RunPlace&, const IntegerRounding&);

}  // namespace sketchmul
#endif
