#include "kernels/row_scan.hpp"

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/row_scan.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// How many are read side by side.
constexpr int rows_at_once = 4;
constexpr int columns_at_once = 8;

template <class U>
HWY_INLINE Vector<float> load_scanned(const U* from) {
  if constexpr (std::is_integral_v<U>) {
    const hn::ScalableTag<std::int32_t> whole;
    return hn::ConvertTo(hn::ScalableTag<float>(),
                         hn::PromoteTo(whole, hn::LoadU(hn::Rebind<U, decltype(whole)>(), from)));
  } else {
    return load_as<float>(from);
  }
}

template <int Rows, class U>
HWY_INLINE void scan_along(MatrixView<const U> rows, const float* query, float* sums,
                           float* squares) {
  const hn::ScalableTag<float> d;
  Vector<float> totals[Rows][2];
#pragma GCC unroll 4
  for (auto& pair : totals) pair[0] = pair[1] = hn::Zero(d);
  const Index whole = rows.cols - rows.cols % lanes<float>;
  for (Index j = 0; j < whole; j += lanes<float>) {
    __builtin_prefetch(rows.data + 4 * Rows * rows.row_stride + Rows * j);
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      const auto x = load_scanned(rows.row(r) + j);
      totals[r][0] = hn::MulAdd(x, hn::LoadU(d, query + j), totals[r][0]);
      totals[r][1] = hn::MulAdd(x, x, totals[r][1]);
    }
  }
#pragma GCC unroll 4
  for (int r = 0; r < Rows; ++r) {
    float sum = sum_of_lanes<float>(totals[r][0]);
    float square = sum_of_lanes<float>(totals[r][1]);
    for (Index j = whole; j < rows.cols; ++j) {
      const auto x = static_cast<float>(rows.row(r)[j]);
      sum += x * query[j];
      square += x * x;
    }
    sums[r] = sum;
    squares[r] = square;
  }
}

template <int Cols, class U>
HWY_INLINE void scan_across(MatrixView<const U> columns, const float* HWY_RESTRICT query,
                            float* HWY_RESTRICT sums, float* HWY_RESTRICT squares) {
  const hn::ScalableTag<float> d;
  const Index whole = columns.cols - columns.cols % lanes<float>;
  for (Index i = 0; i < whole; i += lanes<float>) {
    auto sum = hn::LoadU(d, sums + i);
    auto square = hn::LoadU(d, squares + i);
#pragma GCC unroll 8
    for (int c = 0; c < Cols; ++c) {
      __builtin_prefetch(columns.row(c) + i + 512 / sizeof(U));
      const auto x = load_scanned(columns.row(c) + i);
      sum = hn::MulAdd(x, hn::Set(d, query[c]), sum);
      square = hn::MulAdd(x, x, square);
    }
    hn::StoreU(sum, d, sums + i);
    hn::StoreU(square, d, squares + i);
  }
  for (Index i = whole; i < columns.cols; ++i) {
    for (int c = 0; c < Cols; ++c) {
      const auto x = static_cast<float>(columns.row(c)[i]);
      sums[i] += x * query[c];
      squares[i] += x * x;
    }
  }
}

template <class U>
void scan_rows_kernel(const AnyView& view, const float* query, float* sums, float* squares) {
  const MatrixView<const U> rows{static_cast<const U*>(view.data), view.rows, view.cols,
                                 view.row_stride, view.col_stride};
  Index at = 0;
  if (rows.col_stride == 1) {
    for (; at + rows_at_once <= rows.rows; at += rows_at_once)
      scan_along<rows_at_once>(rows.row_range(at, rows_at_once), query, sums + at, squares + at);
    for (; at < rows.rows; ++at)
      scan_along<1>(rows.row_range(at, 1), query, sums + at, squares + at);
    return;
  }
  std::fill_n(sums, rows.rows, 0.0F);
  std::fill_n(squares, rows.rows, 0.0F);
  const MatrixView<const U> columns = rows.transposed();
  for (; at + columns_at_once <= rows.cols; at += columns_at_once)
    scan_across<columns_at_once>(columns.row_range(at, columns_at_once), query + at, sums, squares);
  for (; at < rows.cols; ++at) scan_across<1>(columns.row_range(at, 1), query + at, sums, squares);
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

void scan_rows(const AnyView& rows, const float* query, float* sums, float* squares) {
  const auto scan = [&]<class U>(U) {
    SKETCHMUL_DISPATCH(scan_rows_kernel<U>)(rows, query, sums, squares);
  };
  if (rows.type == ElementType::int8) return scan(std::int8_t{});
  if (rows.type == ElementType::uint8) return scan(std::uint8_t{});
  rows.type == ElementType::float32 ? scan(0.0F) : scan(0.0);
}

}  // namespace sketchmul
#endif
