#include "kernels/screen.hpp"

#include <bit>
#include <cmath>

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/screen.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

enum class Test { one_way, magnitude, both_ways };

/// The integer products of a band of rows with `hit_width` columns, and those columns' numbers.
template <Test Kind>
class ScreenedColumns {
 public:
  HWY_INLINE ScreenedColumns(const float* sums, Index stride, const ScreenSide& left,
                             const ScreenSide& right, Index first)
      : sums_(sums), stride_(stride), left_(left) {
#pragma GCC unroll 4
    for (int v = 0; v < vectors; ++v) {
      const Index j = first + v * lanes<float>;
      reaches_[v] = hn::LoadU(d, right.reaches + j);
      offsets_[v] = hn::LoadU(d, right.offsets + j);
      bars_[v] = Kind == Test::both_ways ? hn::LoadU(d, right.bars + j) : hn::Zero(d);
    }
  }

  /// A bit for each row of a strip in which some pair passes.
  template <int Rows>
  HWY_INLINE std::uint64_t rows_that_pass(Index top) const {
    std::uint64_t rows = 0;
#pragma GCC unroll 8
    for (int r = Rows - 1; r >= 0; --r) {
      const Index i = top + r;
      auto passed = passes(i, 0);
#pragma GCC unroll 4
      for (int v = 1; v < vectors; ++v) passed = hn::Or(passed, passes(i, v));
      rows += rows + (hn::AllFalse(d, passed) ? 0 : 1);
    }
    return rows << top;
  }

  HWY_INLINE std::uint64_t columns_that_pass(Index i) const {
    std::uint64_t bits = 0;
#pragma GCC unroll 4
    for (int v = 0; v < vectors; ++v) bits |= bits_of<float>(passes(i, v)) << (v * lanes<float>);
    return bits;
  }

 private:
  static constexpr int vectors = hit_width / lanes<float>;
  static constexpr hn::ScalableTag<float> d{};

  HWY_INLINE auto passes(Index i, int v) const {
    auto bounds = hn::Load(d, sums_ + i * stride_ + v * lanes<float>);
    if (Kind == Test::magnitude) bounds = hn::Abs(bounds);
    bounds = hn::MulAdd(hn::Set(d, left_.reaches[i]), reaches_[v], bounds);
    const auto for_left = hn::Ge(hn::Add(bounds, offsets_[v]), hn::Set(d, left_.bars[i]));
    if (Kind != Test::both_ways) return for_left;
    return hn::Or(for_left, hn::Ge(hn::Add(bounds, hn::Set(d, left_.offsets[i])), bars_[v]));
  }

  const float* sums_;
  Index stride_;
  ScreenSide left_;
  Vector<float> reaches_[vectors];
  Vector<float> offsets_[vectors];
  Vector<float> bars_[vectors];
};

/// A bit for each strip on the left that is near enough to one on the right, or with a `sign` of −1
/// to its mirror image.
HWY_INLINE std::uint64_t strips_in_range(const ScreenSide& left, const StripBoxes& right,
                                         Index strip, float right_floor, float sign) {
  const hn::CappedTag<float, StripBoxes::strips> d;
  const auto& low = sign > 0 ? right.low : right.high;
  const auto& high = sign > 0 ? right.high : right.low;
  std::uint64_t bits = 0;
  for (std::size_t s = 0; s < StripBoxes::strips; s += hn::MaxLanes(d)) {
    auto squares = hn::Zero(d);
#pragma GCC unroll 8
    for (int a = 0; a < StripBoxes::axes; ++a) {
      const auto above =
          hn::Sub(hn::LoadU(d, &left.boxes->low[a][s]), hn::Set(d, sign * high[a][strip]));
      const auto below =
          hn::Sub(hn::Set(d, sign * low[a][strip]), hn::LoadU(d, &left.boxes->high[a][s]));
      const auto gap = hn::Max(hn::Max(above, below), hn::Zero(d));
      squares = hn::MulAdd(gap, gap, squares);
    }
    const auto peaks = hn::Add(hn::LoadU(d, left.boxes->peaks + s), hn::Set(d, right.peaks[strip]));
    // A little less than a half, for the rounding of the gap.
    const auto most = hn::NegMulAdd(squares, hn::Set(d, 0.4999F), peaks);
    const auto floors = hn::Min(hn::LoadU(d, left.strip_floors + s), hn::Set(d, right_floor));
    std::uint8_t near[8] = {};
    hn::StoreMaskBits(d, hn::Ge(most, floors), near);
    bits |= std::uint64_t{near[0]} << s;
  }
  return bits;
}

/// Each right strip stays in the first-level cache while the band's strips pass by.
template <Test Kind>
Index screen_tiles(const ScreenSide& left, const ScreenSide& right, Hit* hits) {
  constexpr TileShape tile = HWY_TARGET == HWY_AVX3 ? avx512_integer_tile : small_integer_tile;
  static_assert(integer_block / tile.rows <= StripBoxes::strips);
  constexpr Index line = 64 / sizeof(Word);
  const auto multiply = left.strips->kernel().multiply;
  const Word* const band = left.strips->at(left.rows.first / tile.rows);
  const Index left_words = left.strips->strip_words();
  const Index right_words = right.strips->strip_words();
  const Index share = ceil_div(right_words, integer_block / tile.rows);
  const auto lowest = [](Index count) { return (std::uint64_t{1} << count) - 1; };
  StripPair strips{band, nullptr, left.strips->runs(), left.strips->run_rows()};
  HWY_ALIGN float sums[integer_block * tile.cols];
  Hit* next = hits;
  for (Index first = 0; first < right.rows.count; first += tile.cols) {
    const StripBoxes& boxes = right.boxes[first / integer_block];
    const Index box = first % integer_block / tile.cols;
    const float floor = Kind == Test::both_ways ? right.strip_floors[first / tile.cols] : INFINITY;
    std::uint64_t near = strips_in_range(left, boxes, box, floor, 1);
    if (Kind == Test::magnitude) near |= strips_in_range(left, boxes, box, floor, -1);
    near &= lowest(left.rows.pieces(tile.rows));
    if (near == 0) continue;

    strips.right = right.strips->at((right.rows.first + first) / tile.cols);
    const Word* ahead = strips.right + right_words;
    for (std::uint64_t rest = near; rest != 0; rest &= rest - 1) {
      const int strip = std::countr_zero(rest);
      strips.left = band + strip * left_words;
      multiply(strips, sums + strip * tile.rows * tile.cols);
      for (Index w = 0; w < share; w += line, ahead += line) __builtin_prefetch(ahead);
    }
    for (Index j = first; j < std::min(first + tile.cols, right.rows.count); j += hit_width) {
      const ScreenedColumns<Kind> columns(sums + (j - first), tile.cols, left, right, j);
      std::uint64_t rows = 0;
      for (std::uint64_t rest = near; rest != 0; rest &= rest - 1) {
        rows |= columns.template rows_that_pass<tile.rows>(std::countr_zero(rest) * tile.rows);
      }
      const std::uint64_t real = lowest(std::min(right.rows.count - j, hit_width));
      for (rows &= lowest(left.rows.count); rows != 0; rows &= rows - 1) {
        const int i = std::countr_zero(rows);
        *next++ = {i, static_cast<std::uint16_t>(j),
                   static_cast<std::uint16_t>(columns.columns_that_pass(i) & real)};
      }
    }
  }
  return next - hits;
}

Index screen_kernel(const ScreenSide& left, const ScreenSide& right, bool absolute, Hit* hits) {
  if (absolute) return screen_tiles<Test::magnitude>(left, right, hits);
  if (right.bars == nullptr) return screen_tiles<Test::one_way>(left, right, hits);
  return screen_tiles<Test::both_ways>(left, right, hits);
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

Index screen(const ScreenSide& left, const ScreenSide& right, bool absolute, Hit* hits) {
  return SKETCHMUL_DISPATCH(screen_kernel)(left, right, absolute, hits);
}

}  // namespace sketchmul
#endif
