#include "kernels/tile_product.hpp"

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/tile_product.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

constexpr int tile_vectors = 3;

template <class T>
HWY_INLINE void update_lanes(T* c, Vector<T> sum, Index count, Update update) {
  const hn::ScalableTag<T> d;
  if (update == Update::subtract) sum = hn::Neg(sum);
  if (HWY_LIKELY(count >= lanes<T>)) {
    hn::StoreU(update == Update::assign ? sum : hn::Add(hn::LoadU(d, c), sum), d, c);
    return;
  }
  HWY_ALIGN T spilled[lanes<T>];
  hn::Store(sum, d, spilled);
#pragma GCC unroll 1
  for (Index j = 0; j < count; ++j)
    c[j] = update == Update::assign ? spilled[j] : c[j] + spilled[j];
}

/// `Distant` says that the factor of type From is not in cache.
template <int Rows, int Vectors, bool Distant, class T, class From>
HWY_NOINLINE void small_gemm_tile(const MatrixView<T>& c, const MatrixView<const T>& a,
                                  const MatrixView<const From>& b, Index top, Update update) {
  const hn::ScalableTag<T> d;
  Vector<T> sums[Rows][Vectors];
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 3
    for (int v = 0; v < Vectors; ++v) {
      sums[r][v] = hn::Zero(d);
      __builtin_prefetch(c.row(top + r) + v * lanes<T>, 1);
    }
    __builtin_prefetch(c.row(top + r) + c.cols - 1, 1);
  }
  const T* const left = a.row(top);
  const From* const right = b.data;
  const Index left_row = a.row_stride;
  const Index left_step = a.col_stride;
  const Index right_step = b.row_stride;
  // The same place in the next block if that fits the first cache, and otherwise along the row.
  const Index ahead = b.rows * right_step <= 8192 ? b.rows * right_step : 256 / Index{sizeof(From)};
  for (Index l = 0, depth = a.cols; l < depth; ++l) {
    if (Distant) __builtin_prefetch(right + l * right_step + ahead, 0, 2);
    Vector<T> row[Vectors];
#pragma GCC unroll 3
    for (int v = 0; v < Vectors; ++v) row[v] = load_as<T>(right + l * right_step + v * lanes<T>);
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
      const auto factor = hn::Set(d, left[l * left_step + r * left_row]);
#pragma GCC unroll 3
      for (int v = 0; v < Vectors; ++v) sums[r][v] = hn::MulAdd(factor, row[v], sums[r][v]);
    }
  }
  const MatrixView<T> out = c;
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 3
    for (int v = 0; v < Vectors; ++v) {
      const Index count = v + 1 < Vectors ? lanes<T> : out.cols - v * lanes<T>;
      update_lanes(out.row(top + r) + v * lanes<T>, sums[r][v], count, update);
    }
  }
}

template <int Rows, int Vectors, bool Distant, class T, class From>
void small_gemm_rows(const MatrixView<T>& c, const MatrixView<const T>& a,
                     const MatrixView<const From>& b, Index top, Update update) {
  for (; top + Rows <= c.rows; top += Rows)
    small_gemm_tile<Rows, Vectors, Distant>(c, a, b, top, update);
  if constexpr (Rows > 1) {
    small_gemm_rows<(Rows > 4 ? 4 : 1), Vectors, Distant>(c, a, b, top, update);
  }
}

template <class T, class From = T, bool Distant = false>
void small_gemm_kernel(MatrixView<T> c, MatrixView<const T> a, MatrixView<const From> b,
                       Update update) {
  for (Index left = 0; left < c.cols;) {
    const Index remaining = ceil_div(c.cols - left, lanes<T>);
    // Two and two vectors run faster than three and one.
    const Index vectors = remaining == 4 ? 2 : std::min<Index>(remaining, tile_vectors);
    const Index width = std::min(vectors * lanes<T>, c.cols - left);
    const auto rows = vectors == 3   ? small_gemm_rows<register_rows, 3, Distant, T, From>
                      : vectors == 2 ? small_gemm_rows<register_rows, 2, Distant, T, From>
                                     : small_gemm_rows<register_rows, 1, Distant, T, From>;
    rows(c.block(0, left, c.rows, width), a, b.block(0, left, b.rows, width), 0, update);
    left += width;
  }
}

template <int Rows, int Cols, bool Distant, class T, class From>
HWY_NOINLINE void dots_tile(MatrixView<T> c, MatrixView<const From> a, MatrixView<const T> b) {
  const hn::ScalableTag<T> d;
  Vector<T> sums[Rows * Cols];
#pragma GCC unroll 16
  for (auto& sum : sums) sum = hn::Zero(d);
  for (Index l = 0; l < a.cols; l += lanes<T>) {
    Vector<T> left[Rows];
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) left[r] = load_as<T>(a.row(r) + l);
    // Each of the next rows in turn.
    if (Distant)
      __builtin_prefetch(a.row(Rows + std::min<Index>(l / lanes<T> & 3, Rows - 1)) + l, 0, 2);
#pragma GCC unroll 4
    for (int j = 0; j < Cols; ++j) {
      const auto right = hn::LoadU(d, b.row(j) + l);
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) {
        sums[r * Cols + j] = hn::MulAdd(left[r], right, sums[r * Cols + j]);
      }
    }
  }
#pragma GCC unroll 16
  for (int i = 0; i < Rows * Cols; ++i) {
    c(i / Cols, i % Cols) += sum_of_lanes<T>(sums[i]);
  }
}

template <class T, class From = T, bool Distant = false>
void dots_kernel(MatrixView<T> c, MatrixView<const From> a, MatrixView<const T> b, Index run) {
  constexpr int most_rows = Distant ? 3 : register_rows / 2;
  for (Index i = 0, rows = 0; i < c.rows; i += rows) {
    rows = i + most_rows <= c.rows ? most_rows : 1;
    for (Index j = 0, cols = 0; j < c.cols; j += cols) {
      cols = j + 4 <= c.cols ? 4 : 1;
      const auto tile =
          rows == 1
              ? (cols == 1 ? dots_tile<1, 1, Distant, T, From> : dots_tile<1, 4, Distant, T, From>)
              : (cols == 1 ? dots_tile<most_rows, 1, Distant, T, From>
                           : dots_tile<most_rows, 4, Distant, T, From>);
      for (Index l = 0; l < a.cols; l += run * lanes<T>) {
        const Index depth = std::min(run * lanes<T>, a.cols - l);
        tile(c.block(i, j, rows, cols), a.block(i, l, rows, depth), b.block(j, l, cols, depth));
      }
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void small_gemm(MatrixView<T> c, ConstView<T> a, ConstView<T> b, Update update) {
  SKETCHMUL_DISPATCH(small_gemm_kernel<T>)(c, a, b, update);
}

template <class T>
void add_dots(MatrixView<T> c, ConstView<T> a, ConstView<T> b, Index run) {
  SKETCHMUL_DISPATCH(dots_kernel<T>)(c, a, b, run);
}

template <class T>
void add_wide_tiles(MatrixView<double> c, ConstView<double> a, MatrixView<const T> b) {
  SKETCHMUL_DISPATCH(small_gemm_kernel<double, T, true>)(c, a, b, Update::add);
}

template <class T>
void add_wide_dots(MatrixView<double> c, MatrixView<const T> a, ConstView<double> b) {
  SKETCHMUL_DISPATCH(dots_kernel<double, T, true>)(c, a, b, a.cols);
}

SKETCHMUL_INSTANTIATE(add_wide_tiles);
SKETCHMUL_INSTANTIATE(add_wide_dots);
SKETCHMUL_INSTANTIATE(small_gemm);
SKETCHMUL_INSTANTIATE(add_dots);

}  // namespace sketchmul
#endif
