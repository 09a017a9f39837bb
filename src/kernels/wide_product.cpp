#include "kernels/wide_product.hpp"

#include <cmath>

#include "kernels/dispatch.hpp"
#include "kernels/load.hpp"
#include "kernels/tile_product.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/wide_product.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// Copies contiguous rows, with zeros to the end of the last vector. It asks memory for the columns
/// that follow, since short runs defeat the processor's own prefetching.
template <class T>
void widen_kernel(MatrixView<const T> from, MatrixView<double> to) {
  const hn::ScalableTag<double> d;
  for (Index i = 0; i < from.rows; ++i) {
    const T* const values = from.row(i);
    double* const row = to.row(i);
    Index j = 0;
    for (; j + 2 * lanes<double> <= from.cols; j += 2 * lanes<double>) {
      __builtin_prefetch(values + j + from.cols, 0, 2);
      hn::StoreU(load_as<double>(values + j), d, row + j);
      hn::StoreU(load_as<double>(values + j + lanes<double>), d, row + j + lanes<double>);
    }
    for (; j < round_up(from.cols, lanes<double>); ++j) row[j] = j < from.cols ? values[j] : 0;
  }
}

/// c += a·bᵀ for a few contiguous rows of each, which are widened on their way to the registers.
template <int Rows, int Cols, class T>
HWY_NOINLINE void add_wide_dots(const MatrixView<double>& c, const MatrixView<const double>& a,
                                const MatrixView<const T>& b, Index top, Index left) {
  const hn::ScalableTag<double> d;
  Vector<double> sums[Rows][Cols];
#pragma GCC unroll 24
  for (int i = 0; i < Rows * Cols; ++i) sums[i / Cols][i % Cols] = hn::Zero(d);
  const double* const wide = a.row(top);
  const T* const narrow = b.row(left);
  const Index a_stride = a.row_stride;
  const Index b_stride = b.row_stride;
  const Index whole = a.cols - a.cols % lanes<double>;
  for (Index l = 0; l < whole; l += lanes<double>) {
    Vector<double> values[Cols];
#pragma GCC unroll 3
    for (int j = 0; j < Cols; ++j) values[j] = load_as<double>(narrow + j * b_stride + l);
    // Each of the next rows in turn.
    __builtin_prefetch(
        narrow + (Cols + std::min<Index>(l / lanes<double> & 3, Cols - 1)) * b_stride + l, 0, 2);
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
      const auto factors = hn::LoadU(d, wide + r * a_stride + l);
#pragma GCC unroll 3
      for (int j = 0; j < Cols; ++j) sums[r][j] = hn::MulAdd(factors, values[j], sums[r][j]);
    }
  }
#pragma GCC unroll 24
  for (int i = 0; i < Rows * Cols; ++i)
    c(top + i / Cols, left + i % Cols) += sum_of_lanes<double>(sums[i / Cols][i % Cols]);
  for (Index l = whole; l < a.cols; ++l) {
    for (int i = 0; i < Rows * Cols; ++i)
      c(top + i / Cols, left + i % Cols) += a(top + i / Cols, l) * b(left + i % Cols, l);
  }
}

template <class T>
void wide_dots_kernel(MatrixView<double> c, MatrixView<const double> a, MatrixView<const T> b) {
  // Four rows of `a` stay in the first-level cache, and a block of `b` in the second.
  constexpr Index longest = 768;
  constexpr Index most_rows = 48;
  const Range depth{0, a.cols};
  const Range rows{0, b.rows};
  const Index length = round_up(ceil_div(a.cols, std::max<Index>(depth.pieces(longest), 1)), 16);
  for (Index block = 0; block < rows.pieces(most_rows); ++block) {
    const Range some = rows.piece(block, most_rows);
    for (Index first = 0; first < a.cols; first += length) {
      const auto wide = a.block(0, first, a.rows, std::min(length, a.cols - first));
      const auto narrow = b.block(0, first, b.rows, wide.cols);
      for (Index i = 0, height = 0; i < c.rows; i += height) {
        height = i + 4 <= c.rows ? 4 : 1;
        Index j = some.first;
        for (; j + 3 <= some.end(); j += 3)
          (height == 4 ? add_wide_dots<4, 3, T> : add_wide_dots<1, 3, T>)(c, wide, narrow, i, j);
        for (; j < some.end(); ++j)
          (height == 4 ? add_wide_dots<4, 1, T> : add_wide_dots<1, 1, T>)(c, wide, narrow, i, j);
      }
    }
  }
}

/// c += a·b for `Rows` rows of c and three vectors of columns.
template <int Rows, class T>
HWY_NOINLINE void add_wide_tile(const MatrixView<double>& c, const MatrixView<const double>& a,
                                const MatrixView<const T>& b, Index top, Index left) {
  const hn::ScalableTag<double> d;
  Vector<double> sums[Rows][3];
#pragma GCC unroll 12
  for (int i = 0; i < Rows * 3; ++i)
    sums[i / 3][i % 3] = hn::LoadU(d, c.row(top + i / 3) + left + i % 3 * lanes<double>);
  const double* wide = a.row(top);
  const T* narrow = b.data + left;
  const Index a_stride = a.row_stride;
  const Index b_stride = b.row_stride;
  for (Index l = 0, depth = a.cols; l < depth; ++l, narrow += b_stride) {
    Vector<double> values[3];
    __builtin_prefetch(narrow + 256 / sizeof(T), 0, 2);
#pragma GCC unroll 3
    for (int v = 0; v < 3; ++v) values[v] = load_as<double>(narrow + v * lanes<double>);
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      const auto factor = hn::Set(d, wide[r * a_stride + l]);
#pragma GCC unroll 3
      for (int v = 0; v < 3; ++v) sums[r][v] = hn::MulAdd(factor, values[v], sums[r][v]);
    }
  }
#pragma GCC unroll 12
  for (int i = 0; i < Rows * 3; ++i)
    hn::StoreU(sums[i / 3][i % 3], d, c.row(top + i / 3) + left + i % 3 * lanes<double>);
}

/// Returns how many columns it did: all but those beyond the last whole tile.
template <class T>
Index wide_tiles_kernel(MatrixView<double> c, MatrixView<const double> a, MatrixView<const T> b) {
  constexpr Index width = 3 * lanes<double>;
  constexpr Index longest = 32;
  const Index whole = c.cols - c.cols % width;
  for (Index first = 0; first < a.cols; first += longest) {
    const auto wide = a.block(0, first, a.rows, std::min(longest, a.cols - first));
    const auto narrow = b.row_range(first, wide.cols);
    for (Index j = 0; j < whole; j += width) {
      Index i = 0;
      for (; i + 4 <= c.rows; i += 4) add_wide_tile<4>(c, wide, narrow, i, j);
      for (; i < c.rows; ++i) add_wide_tile<1>(c, wide, narrow, i, j);
    }
  }
  return whole;
}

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
      const MatrixView<const T> from = matrix.block(i, j, rows.count, cols.count);
      const MatrixView<double> block{room, rows.count, cols.count, stride, 1};
      if (from.col_stride == 1) {
        SKETCHMUL_DISPATCH(widen_kernel<T>)(from, block);
      } else {
        fill(block.block(0, 0, rows.count, round_up(cols.count, Tile<double>::line)), 0);
        copy(from, block);
      }
      visit(rows, cols, block);
    }
  }
}

}  // namespace

template <class T>
void add_wide_product(MatrixView<double> c, MatrixView<const double> a, ConstView<T> b) {
  if (b.row_stride == 1 && (b.col_stride != 1 || b.cols == 1)) {
    return SKETCHMUL_DISPATCH(wide_dots_kernel<T>)(c, a, b.transposed());
  }
  if (b.col_stride == 1) {
    const Index done = SKETCHMUL_DISPATCH(wide_tiles_kernel<T>)(c, a, b);
    c = c.block(0, done, c.rows, c.cols - done);
    b = b.block(0, done, b.rows, b.cols - done);
  }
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

template void add_wide_product<float>(MatrixView<double>, ConstView<double>, ConstView<float>);
template void add_wide_product<double>(MatrixView<double>, ConstView<double>, ConstView<double>);
template void add_compensated_product<float>(MatrixView<double>, ConstView<double>,
                                             ConstView<float>);
template void add_compensated_product<double>(MatrixView<double>, ConstView<double>,
                                              ConstView<double>);

}  // namespace sketchmul
#endif
