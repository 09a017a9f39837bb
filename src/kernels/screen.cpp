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

/// `hit_width` columns of a finished tile, and those columns' numbers.
template <Test Kind>
class ScreenedColumns {
 public:
  /// `sums` and `top` are at the tile's first row, and `first` counts in `right`.
  HWY_INLINE ScreenedColumns(const float* sums, Index stride, const ScreenSide& left, Index top,
                             const ScreenSide& right, Index first)
      : sums_(sums), stride_(stride), left_(left), top_(top) {
#pragma GCC unroll 4
    for (int v = 0; v < vectors; ++v) {
      const Index j = first + v * lanes<float>;
      margins_[v] = hn::LoadU(d, right.margins + j);
      offsets_[v] = hn::LoadU(d, right.offsets + j);
      cutoffs_[v] = Kind == Test::both_ways ? hn::LoadU(d, right.cutoffs + j) : hn::Zero(d);
    }
  }

  /// A bit for each row in which some pair passes.
  template <int Rows>
  HWY_INLINE std::uint64_t rows_that_pass() const {
    std::uint64_t rows = 0;
#pragma GCC unroll 8
    for (int i = Rows - 1; i >= 0; --i) {
      auto passed = passes(i, 0);
#pragma GCC unroll 4
      for (int v = 1; v < vectors; ++v) passed = hn::Or(passed, passes(i, v));
      rows += rows + (hn::AllFalse(d, passed) ? 0 : 1);
    }
    return rows;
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
    bounds = hn::MulAdd(hn::Set(d, left_.margins[top_ + i]), margins_[v], bounds);
    const auto for_left = hn::Ge(hn::Add(bounds, offsets_[v]), hn::Set(d, left_.cutoffs[top_ + i]));
    if (Kind != Test::both_ways) return for_left;
    return hn::Or(for_left,
                  hn::Ge(hn::Add(bounds, hn::Set(d, left_.offsets[top_ + i])), cutoffs_[v]));
  }

  const float* sums_;
  Index stride_;
  ScreenSide left_;
  Index top_;
  Vector<float> margins_[vectors];
  Vector<float> offsets_[vectors];
  Vector<float> cutoffs_[vectors];
};

/// A bit for each strip on the left that is near enough to one on the right, or with a `sign` of −1
/// to its mirror image.
HWY_INLINE std::uint64_t strips_in_range(const ScreenSide& left, const StripBoxes& right,
                                         Index strip, float right_threshold, float sign) {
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
    const auto box_offsets =
        hn::Add(hn::LoadU(d, left.boxes->box_offsets + s), hn::Set(d, right.box_offsets[strip]));
    // A little less than a half, for the rounding of the gap.
    const auto most = hn::NegMulAdd(squares, hn::Set(d, 0.4999F), box_offsets);
    const auto thresholds =
        hn::Min(hn::LoadU(d, left.strip_thresholds + s), hn::Set(d, right_threshold));
    std::uint8_t near[8] = {};
    hn::StoreMaskBits(d, hn::Ge(most, thresholds), near);
    bits |= std::uint64_t{near[0]} << s;
  }
  return bits;
}

/// Each right strip stays in the first-level cache while the band's strips pass by.
template <Test Kind>
Screened screen_tiles(const ScreenSide& left, const ScreenSide& right, Hit* hits) {
  static constexpr TileShape shape =
      HWY_TARGET == HWY_AVX3 ? avx512_integer_tile : small_integer_tile;
  static_assert(integer_block / shape.rows <= StripBoxes::strips);
  const auto lowest = [](Index count) { return (std::uint64_t{1} << count) - 1; };
  Hit* next = hits;
  Index multiplied = 0;
  for (Index first = 0; first < right.rows.count; first += shape.cols) {
    const StripBoxes& boxes = right.boxes[first / integer_block];
    const Index box = first % integer_block / shape.cols;
    const float threshold =
        Kind == Test::both_ways ? right.strip_thresholds[first / shape.cols] : INFINITY;
    std::uint64_t near = strips_in_range(left, boxes, box, threshold, 1);
    if (Kind == Test::magnitude) near |= strips_in_range(left, boxes, box, threshold, -1);
    if (near == 0) continue;

    const auto is_far = [&](Index top, Index /*left*/) {
      return (near >> (top - left.rows.first) / shape.rows & 1U) == 0;
    };
    const auto keep_hits = [&](const FinishedTile<float>& tile) HWY_ATTR {
      const Index top = tile.top - left.rows.first;
      multiplied += tile.sums.rows * tile.sums.cols;
      for (Index j = 0; j < tile.sums.cols; j += hit_width) {
        const ScreenedColumns<Kind> columns(tile.sums.data + j, shape.cols, left, top, right,
                                            first + j);
        std::uint64_t rows = columns.template rows_that_pass<shape.rows>() & lowest(tile.sums.rows);
        for (; rows != 0; rows &= rows - 1) {
          const int i = std::countr_zero(rows);
          const std::uint64_t bits =
              columns.columns_that_pass(i) & lowest(std::min(tile.sums.cols - j, hit_width));
          *next++ = {static_cast<std::int32_t>(top + i), static_cast<std::uint16_t>(first + j),
                     static_cast<std::uint16_t>(bits)};
        }
      }
    };
    for_each_tile(*left.operand, *right.operand, left.rows,
                  right.rows.piece(first / shape.cols, shape.cols), is_far, keep_hits);
  }
  return {next - hits, left.rows.count * right.rows.count - multiplied};
}

Screened screen_kernel(const ScreenSide& left, const ScreenSide& right, bool absolute, Hit* hits) {
  if (absolute) return screen_tiles<Test::magnitude>(left, right, hits);
  if (right.cutoffs == nullptr) return screen_tiles<Test::one_way>(left, right, hits);
  return screen_tiles<Test::both_ways>(left, right, hits);
}

template <class T>
PatchBits test_patch_kernel(const Patch<T>& patch, PatchTest<T> test) {
  const hn::ScalableTag<T> d;
  const auto dropped_sign = hn::Set(d, test.absolute ? T(-0.0) : T(0));
  PatchBits passed;
  for (Index i = 0; i < test.rows; ++i) {
    const auto scores = [&](Index j) HWY_ATTR {
      return hn::AndNot(dropped_sign, hn::Load(d, patch.row(i) + j));
    };
    if (test.by_columns) {
      passed[i] = bits_where<T>(test.cols, [&](Index j) HWY_ATTR {
        return hn::Ge(scores(j), hn::LoadU(d, test.thresholds + j));
      });
      continue;
    }
    auto least = hn::Set(d, test.thresholds[i]);
    if (test.best_only) {
      Index j = 0;
      for (; j + lanes<T> < test.cols; j += lanes<T>) least = hn::Max(least, scores(j));
      const auto last = hn::IfThenElse(hn::FirstN(d, test.cols - j), scores(j), least);
      least = hn::MaxOfLanes(d, hn::Max(least, last));
    }
    passed[i] =
        bits_where<T>(test.cols, [&](Index j) HWY_ATTR { return hn::Ge(scores(j), least); });
  }
  return passed;
}

template <class T>
void count_kernel(std::span<const T> scores, Pivots<T>& pivots) {
  const hn::ScalableTag<T> d;
  const hn::RebindToSigned<decltype(d)> whole;
  constexpr int vectors = Pivots<T>::size / lanes<T>;
  hn::Vec<decltype(whole)> counts[vectors];
#pragma GCC unroll 8
  for (int v = 0; v < vectors; ++v) counts[v] = hn::LoadU(whole, pivots.counts + v * lanes<T>);
#pragma GCC unroll 2
  for (const T score : scores) {
#pragma GCC unroll 8
    for (int v = 0; v < vectors; ++v) {
      const auto meets = hn::Ge(hn::Set(d, score), hn::LoadU(d, pivots.values + v * lanes<T>));
      counts[v] = hn::Sub(counts[v], hn::BitCast(whole, hn::VecFromMask(d, meets)));
    }
  }
#pragma GCC unroll 8
  for (int v = 0; v < vectors; ++v) hn::StoreU(counts[v], whole, pivots.counts + v * lanes<T>);
}

template <class T>
PatchBits estimate_patch_kernel(DistanceEstimate e, const Patch<float>& products,
                                EstimatedRows left, EstimatedRows right, Patch<T>& patch) {
  const hn::ScalableTag<float> d;
  const hn::ScalableTag<T> out;
  PatchBits unsettled = {};
  for (Index i = 0; i < left.count; ++i) {
    float row[patch_side] = {};
    unsettled[i] = bits_where<float>(right.count, [&](Index j) HWY_ATTR {
      const auto squares = hn::Add(hn::Set(d, left.squares[i]), hn::LoadU(d, right.squares + j));
      const auto apart = hn::NegMulAdd(hn::Set(d, 2), hn::Load(d, products.row(i) + j), squares);
      const auto error =
          hn::MulAdd(hn::Set(d, 2 * left.margins[i]), hn::LoadU(d, right.margins + j),
                     hn::MulAdd(hn::Set(d, e.slack), squares, hn::Set(d, e.least)));
      hn::StoreU(e.root ? hn::Sqrt(apart) : apart, d, row + j);
      return hn::Not(hn::Ge(hn::Mul(hn::Set(d, e.share), apart), error));
    });
    for (Index j = 0; j < patch_side; j += lanes<T>) {
      const auto once = hn::Mul(load_as<T>(row + j), hn::Set(out, static_cast<T>(e.units[0])));
      hn::Store(hn::Mul(once, hn::Set(out, static_cast<T>(e.units[1]))), out, patch.row(i) + j);
    }
  }
  return unsettled;
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

Screened screen(const ScreenSide& left, const ScreenSide& right, bool absolute, Hit* hits) {
  return SKETCHMUL_DISPATCH(screen_kernel)(left, right, absolute, hits);
}

template <class T>
PatchBits test_patch(const Patch<T>& patch, const PatchTest<T>& test) {
  return SKETCHMUL_DISPATCH(test_patch_kernel<T>)(patch, test);
}

template <class T>
PatchBits estimate_patch(const DistanceEstimate& estimate, const Patch<float>& products,
                         EstimatedRows left, EstimatedRows right, Patch<T>& patch) {
  return SKETCHMUL_DISPATCH(estimate_patch_kernel<T>)(estimate, products, left, right, patch);
}

template <class T>
void Pivots<T>::count(std::span<const T> scores) {
  SKETCHMUL_DISPATCH(count_kernel<T>)(scores, *this);
}

SKETCHMUL_INSTANTIATE_TYPE(struct Pivots);
SKETCHMUL_INSTANTIATE(test_patch);
template PatchBits estimate_patch(const DistanceEstimate&, const Patch<float>&, EstimatedRows,
                                  EstimatedRows, Patch<float>&);
template PatchBits estimate_patch(const DistanceEstimate&, const Patch<float>&, EstimatedRows,
                                  EstimatedRows, Patch<double>&);

}  // namespace sketchmul
#endif
