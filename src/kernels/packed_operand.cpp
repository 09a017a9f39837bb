#include "kernels/packed_operand.hpp"

#include <bit>
#include <cmath>

#include "kernels/dispatch.hpp"
#include "kernels/load.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/packed_operand.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/packed-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// One vector's columns of a run.
using RunColumns = Vector<float>[longest_integer_run];
/// One block's columns of a run, with every number shifted up by half of its type's range.
using RunBlock = Word[RunLayout::words + longest_integer_run / 2][integer_block];

/// Keeps squares that vanished from making a step too small.
constexpr float least_step = 0x1p-50F;

/// xoshiro128++ (Blackman and Vigna) in each lane, seeded from a stream. Philox itself would take
/// longer than all the rest of packing.
class LaneBits {
 public:
  LaneBits(const RandomStream& stream, Index first_vector) {
    // At most 32 words, so calls that pack other blocks have other seeds.
    std::uint64_t seeds[2 * lanes<Word>];
    stream.fill_bits(first_vector, seeds);
    std::memcpy(static_cast<void*>(state_), seeds, sizeof seeds);
  }
  LaneBits() = default;

  HWY_INLINE Vector<Word> next() {
    auto& [a, b, c, d] = state_;
    const auto bits = hn::Add(hn::RotateRight<25>(hn::Add(a, d)), a);
    const auto shifted = hn::ShiftLeft<9>(b);
    c = hn::Xor(c, a);
    d = hn::Xor(d, b);
    b = hn::Xor(b, c);
    a = hn::Xor(a, d);
    c = hn::Xor(c, shifted);
    d = hn::RotateRight<21>(d);
    return bits;
  }

 private:
  Vector<Word> state_[4];
};

/// What is the same for all the columns of a run.
struct RunPlan {
  RunPlan(const Encoding& encoding, Index count, const Rounding& rounding)
      : encoding(encoding),
        whole(rounding.whole),
        stochastic(rounding.dither.has_value()),
        terms(count),
        words(
            round_up(ceil_div(std::max<Index>(terms, 1), encoding.word_terms), RunLayout::group)) {
    // Rounding moves each number by at most a half, or by one if it is stochastic. The last factors
    // leave room for all the errors of float32.
    const float moved =
        (stochastic ? 1 : 0.5F) *
        std::sqrt(static_cast<float>(padded_terms()) / static_cast<float>(encoding.sums_per_word));
    step_per_length = (1 + 0x1p-10F) / (static_cast<float>(encoding.longest()) - moved);
    step_per_magnitude = (1 + 0x1p-16F) / static_cast<float>(encoding.levels);
  }
  Index padded_terms() const { return words * encoding.word_terms; }

  Encoding encoding;
  bool whole;
  bool stochastic;
  Index terms;
  Index words;
  float step_per_length = 0;
  float step_per_magnitude = 0;
};

/// Copies one vector's columns into `x`, writes their steps and squares to two rows of `figures`,
/// and returns the steps to round by.
template <class T>
HWY_INLINE Vector<float> find_run_steps(const T* from, Index stride, const RunPlan& plan,
                                        RunColumns& x, MatrixView<float> figures) {
  const hn::ScalableTag<float> d;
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
      }
      x[i] = four[r];
      squares[r] = hn::MulAdd(four[r], four[r], squares[r]);
    }
    largest = hn::Max(largest, hn::Max(hn::Max(hn::Abs(four[0]), hn::Abs(four[1])),
                                       hn::Max(hn::Abs(four[2]), hn::Abs(four[3]))));
  }
  const auto low = hn::Add(squares[0], squares[1]);
  const auto high = hn::Add(squares[2], squares[3]);
  const auto all = hn::Add(low, high);
  const auto length = hn::Sqrt(plan.encoding.sums_per_word == 2 ? hn::Max(low, high) : all);
  auto steps = hn::Max(hn::Max(hn::Mul(largest, hn::Set(d, plan.step_per_magnitude)),
                               hn::Mul(length, hn::Set(d, plan.step_per_length))),
                       hn::Set(d, least_step));
  // Max may have dropped a NaN.
  steps = plan.whole ? hn::Set(d, 1) : hn::MulAdd(all, hn::Zero(d), steps);
  const auto zero = hn::Eq(hn::Add(largest, all), hn::Zero(d));
  hn::StoreU(hn::IfThenZeroElse(zero, steps), d, figures.row(0));
  // Numbers of float64 may have vanished on their way here, and then there is an error to bound.
  for (std::uint64_t rest = sizeof(T) == 8 ? bits_of<float>(zero) : 0; rest != 0;
       rest &= rest - 1) {
    const int j = std::countr_zero(rest);
    for (Index i = 0; i < terms; ++i) {
      if (from[i * stride + j] != 0) figures(0, j) = least_step;
    }
  }
  hn::StoreU(all, d, figures.row(1));
  return steps;
}

/// Rounds `x` into the columns of `block` from `first`, and returns their squared errors. Each
/// number is put in fixed point with 16 binary places. Adding 16 random bits, or a half, and
/// dropping those places then rounds it.
template <int WordTerms, bool Stochastic>
HWY_INLINE Vector<float> round_run(const RunColumns& x, Vector<float> steps, const RunPlan& plan,
                                   LaneBits& dither, RunBlock& block, Index first) {
  const hn::ScalableTag<float> d;
  const hn::ScalableTag<Word> words;
  const hn::ScalableTag<std::int32_t> integers;
  constexpr int bits = 32 / WordTerms;
  constexpr Word ones = WordTerms == 4 ? 0x01010101 : 0x00010001;
  const auto offset = hn::Set(words, ones << (bits - 1U));
  const auto scales = hn::Div(hn::Set(d, 65536), steps);
  Vector<float> errors[2] = {hn::Zero(d), hn::Zero(d)};
  LaneBits random = dither;  // So that it stays in registers.
  // Two numbers, side by side in a word, and their sum.
  const auto pair = [&](Index i, Vector<Word>& sum) HWY_ATTR {
    const auto noise = Stochastic ? random.next() : hn::Set(words, 0x80008000);
    Vector<Word> whole[2] = {hn::And(noise, hn::Set(words, 0xFFFF)), hn::ShiftRight<16>(noise)};
#pragma GCC unroll 2
    for (int k = 0; k < 2; ++k) {
      auto scaled = hn::Mul(x[i + k], scales);
      // Instructions turn a NaN into some number, and its step spoils the product. Plain C++ may
      // not.
      if (HWY_TARGET == HWY_SCALAR || HWY_TARGET == HWY_EMU128)
        scaled = hn::IfThenElseZero(hn::Eq(scaled, scaled), scaled);
      const auto fixed = hn::BitCast(words, hn::ConvertTo(integers, scaled));
      const auto number = hn::ShiftRight<16>(hn::BitCast(integers, hn::Add(fixed, whole[k])));
      const auto error = hn::NegMulAdd(hn::ConvertTo(d, number), steps, x[i + k]);
      errors[k] = hn::MulAdd(error, error, errors[k]);
      whole[k] = hn::BitCast(words, number);
    }
    if (WordTerms == 4) sum = hn::Add(sum, hn::Add(whole[0], whole[1]));
    return hn::Add(whole[0], hn::ShiftLeft<bits>(whole[1]));
  };
  // Σ of the numbers in each half of the words.
  auto low = hn::Zero(words);
  auto high = low;
  for (Index w = 0, count = plan.words; w < count; ++w) {
    auto word = hn::Add(pair(WordTerms * w, low), offset);
    if constexpr (WordTerms == 4) word = hn::Add(word, hn::ShiftLeft<16>(pair(4 * w + 2, high)));
    hn::Store(word, words, &block[RunLayout::words + w][first]);
  }
  dither = random;
  const auto unshift = hn::Set(words, 0 - static_cast<Word>(plan.encoding.shift));
  low = hn::Mul(low, unshift);
  high = hn::Mul(high, unshift);
  hn::Store(plan.encoding.sums_per_word == 2
                ? hn::Or(hn::And(low, hn::Set(words, 0xFFFF)), hn::ShiftLeft<16>(high))
                : hn::Add(low, high),
            words, &block[RunLayout::start][first]);
  hn::Store(hn::BitCast(words, steps), words, &block[RunLayout::steps][first]);
  return hn::Add(errors[0], errors[1]);
}

/// `from` has contiguous rows and a whole block of columns.
template <class T>
HWY_NOINLINE void round_block(MatrixView<const T> from, const RunPlan& plan, LaneBits& dither,
                              RunBlock& block, MatrixView<float> figures) {
  RunColumns x;
  for (Index j = 0; j < integer_block; j += lanes<float>) {
    const auto steps =
        find_run_steps(from.data + j, from.row_stride, plan, x, figures.block(0, j, 2, 1));
    const auto errors =
        plan.encoding.word_terms == 4
            ? (plan.stochastic ? round_run<4, true>(x, steps, plan, dither, block, j)
                               : round_run<4, false>(x, steps, plan, dither, block, j))
            : (plan.stochastic ? round_run<2, true>(x, steps, plan, dither, block, j)
                               : round_run<2, false>(x, steps, plan, dither, block, j));
    hn::StoreU(errors, hn::ScalableTag<float>(), &figures(2, j));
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

/// `to` is the run's place in the block's first strip.
HWY_INLINE void store_block(const RunBlock& block, const RunPlan& plan, Index width, Word* to,
                            Index strip_words, bool is_left) {
  const auto deal = width == 6    ? deal_block<6>
                    : width == 8  ? deal_block<8>
                    : width == 16 ? deal_block<16>
                                  : deal_block<integer_block>;
  const auto shift = static_cast<Word>(is_left ? plan.encoding.shift : 0);
  const Word signs = plan.encoding.word_terms == 4 ? 0x80808080 : 0x80008000;
  deal(block, RunLayout::words + plan.words, shift > 0 ? signs - shift * 0x01010101 : 0,
       shift > 0 ? 0 : signs, to, strip_words);
  for (Index strip = 0; is_left && strip * width < integer_block; ++strip) {
    to[strip * strip_words + RunLayout::start * width] = static_cast<Word>(plan.words);
  }
}

/// Copies a whole block of columns. Its rows are too far apart for the processor to fetch ahead.
template <class T>
HWY_NOINLINE void stage_rows(MatrixView<const T> from, MatrixView<T> to) {
  constexpr Index ahead = 16;
  const hn::ScalableTag<T> d;
  for (Index i = 0; i < from.rows; ++i) {
    const T* const next = from.row(std::min(i + ahead, from.rows - 1));
#pragma GCC unroll 7
    for (Index j = 0; j <= integer_block; j += Tile<T>::line) __builtin_prefetch(next + j, 0, 2);
#pragma GCC unroll 12
    for (Index j = 0; j < integer_block; j += lanes<T>)
      hn::Store(hn::LoadU(d, from.row(i) + j), d, to.row(i) + j);
  }
}

template <class T>
void pack_kernel(MatrixView<const T> terms, Index run, Index first, const Rounding& rounding,
                 const PackedOperand& operand, std::array<PackedOperand::Strips*, 2> sides,
                 MatrixView<float> figures) {
  const RunPlan plan(operand.kernel().encoding, terms.rows, rounding);
  LaneBits dither = rounding.dither ? LaneBits(*rounding.dither, first) : LaneBits();
  HWY_ALIGN RunBlock block;
  Tile<T> staged;
  const bool shares_cache_sets = terms.row_stride * sizeof(T) % 512 == 0;
  const Index words = operand.words_per_vector();
  const Range all{0, terms.cols};
  for (Index b = 0; b < all.pieces(integer_block); ++b) {
    const Range cols = all.piece(b, integer_block);
    MatrixView<const T> from = terms.block(0, cols.first, terms.rows, cols.count);
    if (from.col_stride != 1 || shares_cache_sets || cols.count < integer_block) {
      staged.reserve(terms.rows, integer_block);
      if (cols.count < integer_block) staged.clear();
      from.col_stride == 1 && cols.count == integer_block
          ? stage_rows(from, staged.view())
          : load<T>(from, staged.view().block(0, 0, terms.rows, cols.count));
      from = staged.view();
    }
    const Index vector = first + cols.first;
    round_block(from, plan, dither, block, figures.block(0, vector, 3, integer_block));
    for (PackedOperand::Strips* side : sides) {
      if (side->width == 0) continue;
      Word* const to = side->words.data() + vector * words + run * operand.run_rows() * side->width;
      store_block(block, plan, side->width, to, side->width * words, side == sides[0]);
    }
  }
}

template <class Total, Index Width, class T>
HWY_FLATTEN void add_tiles(const PackedOperand& left, Index left_top, const PackedOperand& right,
                           const PackedTarget<T> target) {
  // These right strips stay in the second-level cache while the left ones pass by.
  constexpr Index cached_words = Index{56} << 10U;
  const Range all{target.left, target.out.cols};
  const Index strips = all.pieces(Width);
  const Index blocks = ceil_div(strips * Width * right.words_per_vector(), cached_words);
  const Index width = ceil_div(strips, blocks) * Width;
  const Index stride = target.out.row_stride;
  const auto below_diagonal = [&](Index top, Index j) {
    return target.upper_only && j + Width <= top;
  };
  const auto add = [&](const FinishedTile<Total>& tile) HWY_ATTR {
    const Index top = tile.top - left_top;
    const T* next = target.out.data + top * stride + tile.left - target.left + 2 * Width - 1;
    for (Index i = 0; i < tile.sums.rows; ++i, next += stride) {
      for (Index j = 0; j < Width; j += 64 / sizeof(T)) __builtin_prefetch(next - j, 1, 2);
    }
    add_tile<Width>(tile.sums, target, top, tile.left - target.left);
  };
  for (Index block = 0; block < all.pieces(width); ++block) {
    for_each_tile<Total>(left, right, {left_top, target.out.rows}, all.piece(block, width),
                         below_diagonal, add);
  }
}

template <class T>
void add_product_kernel(const PackedOperand& left, Index top, const PackedOperand& right,
                        const PackedTarget<T>& target, bool whole) {
  constexpr Index width = (HWY_TARGET == HWY_AVX3 ? avx512_integer_tile : small_integer_tile).cols;
  if constexpr (std::is_same_v<T, double>) {
    if (whole) return add_tiles<double, width>(left, top, right, target);
  }
  add_tiles<float, width>(left, top, right, target);
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

void PackedOperand::reserve(Index vectors, Index runs) {
  runs_ = runs;
  const Index padded = round_up(vectors, integer_block);
  for (Strips* side : {&left_, &right_}) {
    if (side->width > 0 && side->words.size() < padded * words_per_vector())
      side->words = Matrix<Word>(padded, words_per_vector());
  }
  if (figures_.rows() < 3 * runs || figures_.cols() < padded)
    figures_ = Matrix<float>(3 * runs, padded);
}

template <class T>
void PackedOperand::pack(ConstView<T> terms, Index run, Index first, const Rounding& rounding) {
  SKETCHMUL_DISPATCH(pack_kernel<T>)
  (terms, run, first, rounding, *this, {&left_, &right_}, figures_.view().row_range(3 * run, 3));
}

template <class T>
void add_product(const PackedOperand& left, Index top, const PackedOperand& right,
                 const PackedTarget<T>& target, bool whole) {
  SKETCHMUL_DISPATCH(add_product_kernel<T>)(left, top, right, target, whole);
}

template void PackedOperand::pack<float>(ConstView<float>, Index, Index, const Rounding&);
template void PackedOperand::pack<double>(ConstView<double>, Index, Index, const Rounding&);
SKETCHMUL_INSTANTIATE(add_product);

}  // namespace sketchmul
#endif
