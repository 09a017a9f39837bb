// The loop of every integer kernel. Highway compiles this once for each instruction set.
#if defined(SKETCHMUL_INTEGER_TILE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef SKETCHMUL_INTEGER_TILE_INL
#undef SKETCHMUL_INTEGER_TILE_INL
#else
#define SKETCHMUL_INTEGER_TILE_INL
#endif

#include <hwy/highway.h>

#include <bit>
#include <cstring>

#include "kernels/integer_kernel.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// The sums that the registers hold, in vectors of `Lanes` words.
///
/// An instruction derives from this, and adds its `encoding` and add_products(sums, left, right).
/// With two sums in a word it also has join_halves(sums).
template <TileShape Shape, int Lanes>
struct RegisterTile {
  static constexpr int rows = Shape.rows;
  static constexpr int vectors = Shape.cols / Lanes;
  static constexpr int lanes = Lanes;
  static constexpr int cols = Shape.cols;
  static_assert(integer_block % rows == 0 && integer_block % cols == 0);
  static_assert(rows * cols <= largest_integer_tile);

  // GCC drops this attribute from an alias that depends on a template's argument.
  // NOLINTBEGIN(modernize-use-using)
  typedef std::int32_t Words __attribute__((vector_size(4 * Lanes)));
  typedef float Floats __attribute__((vector_size(4 * Lanes)));
  typedef double Doubles __attribute__((vector_size(8 * Lanes)));
  // NOLINTEND(modernize-use-using)
  using Sums = Words[rows][vectors];
};

/// An instruction may bring a loop of its own.
template <class I>
HWY_INLINE void add_words(typename I::Sums& sums, const Word* left, const Word* right,
                          Index words) {
  if constexpr (requires { I::add_words(sums, left, right, words); }) {
    I::add_words(sums, left, right, words);
  } else {
    for (; words > 0; --words, left += I::rows, right += I::cols) {
      typename I::Words row[I::vectors];
#pragma GCC unroll 4
      for (int v = 0; v < I::vectors; ++v)
        std::memcpy(&row[v], right + v * I::lanes, sizeof row[v]);
#pragma GCC unroll 8
      for (int r = 0; r < I::rows; ++r) {
        const typename I::Words factor = typename I::Words{} + static_cast<std::int32_t>(left[r]);
#pragma GCC unroll 4
        for (int v = 0; v < I::vectors; ++v) I::add_products(sums[r][v], factor, row[v]);
      }
    }
  }
}

template <class I, bool First, class Total>
HWY_INLINE void add_run(const Word* left, const Word* right, Total* tile) {
  typename I::Sums sums;
#pragma GCC unroll 24
  for (int i = 0; i < I::rows * I::vectors; ++i) {
    std::memcpy(&sums[i / I::vectors][i % I::vectors],
                right + RunLayout::start * I::cols + i % I::vectors * I::lanes, sizeof sums[0][0]);
  }
  add_words<I>(sums, left + RunLayout::words * I::rows, right + RunLayout::words * I::cols,
               left[RunLayout::start * I::rows]);
#pragma GCC unroll 24
  for (int i = 0; i < I::rows * I::vectors; ++i) {
    const int r = i / I::vectors;
    const int v = i % I::vectors;
    if constexpr (I::encoding.sums_per_word == 2) I::join_halves(sums[r][v]);
    std::conditional_t<sizeof(Total) == 4, typename I::Floats, typename I::Doubles> total{}, value;
    if (!First) std::memcpy(&total, tile + i * I::lanes, sizeof total);
    value = __builtin_convertvector(sums[r][v], decltype(value));
    if constexpr (std::is_same_v<Total, float>) {
      typename I::Floats steps;
      std::memcpy(&steps, right + RunLayout::steps * I::cols + v * I::lanes, sizeof steps);
      value = value * std::bit_cast<float>(left[RunLayout::steps * I::rows + r]) * steps;
    }
    total = First ? value : total + value;
    std::memcpy(tile + i * I::lanes, &total, sizeof total);
  }
}

template <class I, class Total>
void multiply_tile(const StripPair& strips, Total* tile) {
  const auto [left, right, runs, run_rows] = strips;
  add_run<I, true>(left, right, tile);
  for (Index run = 1; run < runs; ++run) {
    add_run<I, false>(left + run * run_rows * I::rows, right + run * run_rows * I::cols, tile);
  }
}

template <class I>
constexpr IntegerKernel kernel_of{I::encoding, I::rows, I::cols, multiply_tile<I, float>,
                                  multiply_tile<I, double>};

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
