#include "kernels/packed_product.hpp"

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/packed_product.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/packed-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// Copies `Width` numbers, of which `count` exist and the rest are zero.
template <Index Width, class T, class U>
HWY_INLINE void copy_padded(const T* HWY_RESTRICT from, Index count, U* HWY_RESTRICT to) {
  if (HWY_UNLIKELY(count < Width)) {
    for (Index j = 0; j < Width; ++j) to[j] = j < count ? static_cast<U>(from[j]) : U{0};
    return;
  }
  const hn::CappedTag<T, (Width < lanes<T> ? Width : lanes<T>)> d;
  const hn::Rebind<U, decltype(d)> narrow;
#pragma GCC unroll 6
  for (Index j = 0; j < Width; j += hn::MaxLanes(d)) {
    if constexpr (std::is_same_v<T, U>) {
      hn::StoreU(hn::LoadU(d, from + j), d, to + j);
    } else {
      hn::StoreU(hn::DemoteTo(narrow, hn::LoadU(d, from + j)), narrow, to + j);
    }
  }
}

template <class T, class Side>
HWY_INLINE void pack_strip(MatrixView<const T> rows, Range part, Side& side, Index strip,
                           Index slice) {
  auto* const to = side.at(strip, slice);
  const Index first = strip * side.width;
  for (Index i = part.first; i < part.end(); ++i) {
    copy_padded<Side::width>(rows.data + std::min(i, rows.rows - 1) * rows.row_stride + first,
                             i < rows.rows ? rows.cols - first : 0, to + i * side.width);
  }
}

template <class T, class U>
void pack_slice_kernel(MatrixView<const T> rows, PanelSides sides, Index slice,
                       PackedPanel<U>& panel) {
  // As many rows at once as the processor follows well through memory.
  constexpr Index streams = 8;
  constexpr Index ratio = PackedPanel<U>::Right::width / PackedPanel<U>::Left::width;
  const Range padded{0, round_up(rows.rows, 4)};
  const Index left_strips = sides.left ? panel.left.count() : 0;
  for (Index i = 0; i < padded.pieces(streams); ++i) {
    const Range part = padded.piece(i, streams);
    for (Index strip = 0; strip * panel.right.width < rows.cols; ++strip) {
      if (sides.right) pack_strip(rows, part, panel.right, strip, slice);
      for (Index s = strip * ratio; s < std::min((strip + 1) * ratio, left_strips); ++s) {
        pack_strip(rows, part, panel.left, s, slice);
      }
    }
  }
  panel.groups[slice] = static_cast<int>(padded.count / 4);
}

/// The product of one strip of each side.
template <class Sum>
struct alignas(64) StripSums {
  static constexpr Index rows = float_tile<Sum>.rows;
  static constexpr Index cols = float_tile<Sum>.cols;
  Sum at[rows][cols];
};

/// The part of a pair of strips that the registers hold, from row `top` and column `first`.
template <int Rows, class U>
HWY_NOINLINE void sum_in_registers(const PackedPanel<U>& panel, Index left_strip, Index right_strip,
                                   Index top, Index first, StripSums<U>& out) {
  const hn::ScalableTag<U> d;
  constexpr Index left_width = PackedPanel<U>::Left::width;
  constexpr Index right_width = PackedPanel<U>::Right::width;
  Vector<U> sums[Rows][3];
#pragma GCC unroll 8
  for (auto& row : sums) row[0] = row[1] = row[2] = hn::Zero(d);
  const Index next_strip = panel.left.stride();
  for (Index slice = 0; slice < std::ssize(panel.groups); ++slice) {
    const U* left = panel.left.at(left_strip, slice) + top;
    const U* right = panel.right.at(right_strip, slice) + first;
    for (int groups = panel.groups[slice]; groups > 0; --groups) {
      __builtin_prefetch(left + next_strip, 0, 2);
      __builtin_prefetch(left + next_strip + 2 * left_width, 0, 2);
#pragma GCC unroll 4
      for (int term = 0; term < 4; ++term, left += left_width, right += right_width) {
        Vector<U> row[3];
#pragma GCC unroll 3
        for (int v = 0; v < 3; ++v) {
          row[v] = hn::Load(d, right + v * lanes<U>);
        }
#pragma GCC unroll 8
        for (int r = 0; r < Rows; ++r) {
          const auto factor = hn::Set(d, left[r]);
#pragma GCC unroll 3
          for (int v = 0; v < 3; ++v) sums[r][v] = hn::MulAdd(factor, row[v], sums[r][v]);
        }
      }
    }
  }
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 3
    for (int v = 0; v < 3; ++v) hn::Store(sums[r][v], d, &out.at[top + r][first + v * lanes<U>]);
  }
}

/// The target's right strips should fit in the second-level cache.
template <class T, class U>
void multiply_packed_kernel(const PackedPanel<U>& panel, const PackedTarget<T>& target) {
  StripSums<U> sums;
  const Range rows{0, target.out.rows};
  const Range cols{0, target.out.cols};
  for (Index i = 0; i < rows.pieces(sums.rows); ++i) {
    for (Index j = 0; j < cols.pieces(sums.cols); ++j) {
      const Range down = rows.piece(i, sums.rows);
      const Range across = cols.piece(j, sums.cols);
      if (target.upper_only && target.top + down.first >= target.left + across.end()) continue;
      const MatrixView<T> out =
          target.out.block(down.first, across.first, down.count, across.count);
      for (Index r = 0; r < out.rows; ++r) {
        for (Index c = 0; c < out.cols; c += 64 / sizeof(T)) __builtin_prefetch(&out(r, c), 1, 2);
        __builtin_prefetch(&out(r, out.cols - 1), 1, 2);
      }
      for (Index first = 0; first < sums.cols; first += 3 * lanes<U>) {
        for (Index top = 0; top < sums.rows; top += register_rows) {
          sum_in_registers<register_rows>(panel, target.top / sums.rows + i,
                                          target.left / sums.cols + j, top, first, sums);
        }
      }
      add_tile<StripSums<U>::cols>(MatrixView<const U>{sums.at[0], out.rows, out.cols, sums.cols},
                                   target, down.first, across.first);
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T, class U>
void pack_slice(ConstView<T> rows, PanelSides sides, Index slice, PackedPanel<U>& panel) {
  SKETCHMUL_DISPATCH(pack_slice_kernel<T, U>)(rows, sides, slice, panel);
}

template <class T, class U>
void multiply_packed(const PackedPanel<U>& panel, const PackedTarget<T>& target) {
  SKETCHMUL_DISPATCH(multiply_packed_kernel<T, U>)(panel, target);
}

template void pack_slice<float>(ConstView<float>, PanelSides, Index, PackedPanel<float>&);
template void pack_slice<double>(ConstView<double>, PanelSides, Index, PackedPanel<float>&);
template void pack_slice<double>(ConstView<double>, PanelSides, Index, PackedPanel<double>&);
template void multiply_packed(const PackedPanel<float>&, const PackedTarget<float>&);
template void multiply_packed(const PackedPanel<float>&, const PackedTarget<double>&);
template void multiply_packed(const PackedPanel<double>&, const PackedTarget<double>&);

}  // namespace sketchmul
#endif
