#include "kernels/wide_product.hpp"

#include <cmath>

#include "core/memory.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/tile_product.hpp"
#include "kernels/weigh.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/wide_product.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// a·b + c, rounded once on every instruction set.
template <class D>
HWY_INLINE hn::Vec<D> fused(D d, hn::Vec<D> a, hn::Vec<D> b, hn::Vec<D> c) {
#if HWY_TARGET == HWY_SCALAR || HWY_TARGET == HWY_EMU128
  return hn::Set(d, std::fma(hn::GetLane(a), hn::GetLane(b), hn::GetLane(c)));
#else
  (void)d;
  return hn::MulAdd(a, b, c);
#endif
}

/// Ogita, Rump and Oishi's Dot2, on `Vectors` vectors of one row of c.
template <int Vectors, class D>
HWY_INLINE void add_compensated_lanes(D d, MatrixView<double> c, MatrixView<const double> a,
                                      MatrixView<const double> b, Index i, Index j) {
  const auto width = static_cast<Index>(hn::MaxLanes(d));
  const Index half = c.rows / 2;
  hn::Vec<D> highs[Vectors];
  hn::Vec<D> lows[Vectors];
#pragma GCC unroll 4
  for (int v = 0; v < Vectors; ++v) {
    highs[v] = hn::LoadU(d, c.row(i) + j + v * width);
    lows[v] = hn::LoadU(d, c.row(half + i) + j + v * width);
  }
  for (Index l = 0; l < a.cols; ++l) {
    const auto high = hn::Set(d, a(i, l));
    const auto low = hn::Set(d, a(half + i, l));
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) {
      const auto x = hn::LoadU(d, b.row(l) + j + v * width);
      // A compiler may fuse a plain product into the sum that follows.
      const auto product = fused(d, high, x, hn::Zero(d));
      const auto missed = hn::MulAdd(low, x, fused(d, high, x, hn::Neg(product)));
      const auto sum = hn::Add(highs[v], product);
      const auto taken = hn::Sub(sum, highs[v]);
      const auto lost = hn::Add(hn::Sub(highs[v], hn::Sub(sum, taken)), hn::Sub(product, taken));
      highs[v] = sum;
      lows[v] = hn::Add(lows[v], hn::Add(lost, missed));
    }
  }
#pragma GCC unroll 4
  for (int v = 0; v < Vectors; ++v) {
    hn::StoreU(highs[v], d, c.row(i) + j + v * width);
    hn::StoreU(lows[v], d, c.row(half + i) + j + v * width);
  }
}

void compensated_kernel(MatrixView<double> c, MatrixView<const double> a,
                        MatrixView<const double> b) {
  for (Index i = 0; i < c.rows / 2; ++i) {
    Index j = 0;
#if HWY_TARGET != HWY_SCALAR && HWY_TARGET != HWY_EMU128
    for (; j + 3 * lanes<double> <= c.cols; j += 3 * lanes<double>) {
      add_compensated_lanes<3>(hn::ScalableTag<double>(), c, a, b, i, j);
    }
#endif
    for (; j < c.cols; ++j) add_compensated_lanes<1>(hn::CappedTag<double, 1>(), c, a, b, i, j);
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {
namespace {

/// Calls visit(rows, cols, that block in float64) over a matrix, in blocks that suit the cache.
template <Index height, Index width, class T, class Visit>
void for_each_widened(MatrixView<const T> matrix, Visit visit) {
  constexpr Index stride = width + Tile<double>::line;
  alignas(64) double room[height * stride];
  for (Index i = 0; i < matrix.rows; i += height) {
    for (Index j = 0; j < matrix.cols; j += width) {
      const Range rows{i, std::min(height, matrix.rows - i)};
      const Range cols{j, std::min(width, matrix.cols - j)};
      const MatrixView<double> block{room, rows.count, cols.count, stride, 1};
      fill(block.block(0, cols.count, rows.count, Tile<double>::line), 0);
      convert(AnyView::of(matrix.block(i, j, rows.count, cols.count)), block);
      visit(rows, cols, block);
    }
  }
}

/// For a with contiguous rows and b with contiguous columns, both of whole vectors.
template <class T>
void add_by_dots(MatrixView<double> c, MatrixView<const double> a, MatrixView<const T> b) {
  // Four rows of `a` stay in the first-level cache, and a block of `b` in the second.
  constexpr Index longest = 768;
  constexpr Index most_cols = 48;
  const Range depth{0, a.cols};
  const Index length = round_up(ceil_div(a.cols, std::max<Index>(depth.pieces(longest), 1)), 16);
  for (Index j = 0; j < b.cols; j += most_cols) {
    for (Index l = 0; l < a.cols; l += length) {
      const auto some =
          b.block(l, j, std::min(length, a.cols - l), std::min(most_cols, b.cols - j));
      for (Index i = 0; i < c.rows; i += 4) {
        const Index height = std::min<Index>(4, c.rows - i);
        add_wide_dots(c.block(i, j, height, some.cols).transposed(), some.transposed(),
                      a.block(i, l, height, some.rows));
      }
    }
  }
}

}  // namespace

template <class T>
void add_wide_product(MatrixView<double> c, MatrixView<const double> a, ConstView<T> b) {
  if (b.empty()) return;
  // First the terms that can be read in whole vectors where they lie.
  constexpr Index vector = Tile<double>::line;
  Index done = 0;
  if (b.row_stride == 1 && a.col_stride == 1 && (b.col_stride != 1 || b.cols == 1)) {
    done = b.rows - b.rows % vector;
    add_by_dots(c, a.block(0, 0, a.rows, done), b.row_range(0, done));
  } else if (b.col_stride == 1 && b.row_stride >= b.cols) {
    // A row's last vector may reach into the rows that follow. Those lanes are dropped.
    done = std::max<Index>(b.rows - ceil_div(round_up(b.cols, vector) - b.cols, b.row_stride), 0);
    const Index height = std::max<Index>(32, 4096 / b.row_stride);
    for (Index l = 0; l < done; l += height) {
      const Index count = std::min(height, done - l);
      add_wide_tiles(c, a.block(0, l, a.rows, count), b.row_range(l, count));
    }
  }
  a = a.block(0, done, a.rows, a.cols - done);
  b = b.row_range(done, b.rows - done);
  for_each_widened<32, 96>(b, [&](Range depth, Range cols, ConstView<double> block) {
    small_gemm<double>(c.block(0, cols.first, c.rows, cols.count),
                       a.block(0, depth.first, a.rows, depth.count), block, Update::add);
  });
}

template <class T>
void add_compensated_product(MatrixView<double> c, MatrixView<const double> a, ConstView<T> b) {
  for_each_widened<64, 48>(b, [&](Range depth, Range cols, ConstView<double> block) {
    const auto kernel = SKETCHMUL_DISPATCH(compensated_kernel);
    kernel(c.block(0, cols.first, c.rows, cols.count), a.block(0, depth.first, a.rows, depth.count),
           block);
  });
}

SKETCHMUL_INSTANTIATE(add_wide_product);
SKETCHMUL_INSTANTIATE(add_compensated_product);

}  // namespace sketchmul
#endif
