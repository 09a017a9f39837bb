#include "kernels/peaks.hpp"

#include "core/memory.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/load.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/peaks.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

template <class T>
void find_peaks_kernel(MatrixView<const T> rows, const T* scales, T* peaks) {
  const hn::ScalableTag<T> d;
  for (Index i = 0; i < rows.rows; ++i) {
    const T* const row = rows.row(i);
    // Two in turn, so that neither waits for the last.
    auto peak = hn::Zero(d);
    auto other = peak;
    for (Index j = 0; j < rows.cols; j += lanes<T>) {
      const auto next =
          hn::Max(other, hn::Abs(hn::Mul(hn::LoadU(d, row + j), hn::LoadU(d, scales + j))));
      other = peak;
      peak = next;
    }
    peaks[i] = hn::GetLane(hn::MaxOfLanes(d, hn::Max(peak, other)));
  }
}

/// The fourths, or else the squares.
template <bool Fourths, class T>
void add_column_powers_kernel(MatrixView<const T> rows, const T* scales, const T* factors,
                              double* sums) {
  const hn::ScalableTag<T> d;
  const auto tiny = hn::Set(d, std::numeric_limits<T>::min());
  constexpr Index height = 64;
  static_assert(height + 16 <= column_power_depth);
  Tile<T> staged;
  const Range all{0, rows.rows};
  for (Index b = 0; b < all.pieces(height); ++b) {
    const Range band = all.piece(b, height);
    MatrixView<const T> part = rows.row_range(band.first, band.count);
    if (part.col_stride != 1) {
      staged.reserve(band.count, part.cols);
      load<T>(part, staged.top(band.count));
      part = staged.top(band.count);
    }
    for (Index j = 0; j < part.cols; j += lanes<T>) {
      const auto scale = Fourths ? hn::LoadU(d, scales + j) : tiny;
      auto sum = hn::Zero(d);
      auto largest = hn::Zero(d);
      for (Index i = 0; i < band.count; ++i) {
        auto x = load_up_to(part.row(i) + j, part.cols - j);
        largest = hn::Max(largest, hn::Abs(x));
        if constexpr (Fourths) {
          x = hn::Mul(x, scale);
          x = hn::Mul(hn::Mul(x, hn::Set(d, factors[band.first + i])), x);
        }
        sum = hn::MulAdd(x, x, sum);
      }
      const auto lost = hn::Mul(tiny, hn::Set(d, static_cast<T>(band.count)));
      HWY_ALIGN T found[lanes<T>];
      hn::Store(hn::Add(sum, hn::IfThenZeroElse(hn::Eq(largest, hn::Zero(d)), lost)), d, found);
      const Index count = std::min(lanes<T>, part.cols - j);
#pragma omp simd
      for (Index k = 0; k < count; ++k) sums[j + k] += found[k];
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void find_peaks(ConstView<T> rows, const T* scales, T* peaks) {
  SKETCHMUL_DISPATCH(find_peaks_kernel<T>)(rows, scales, peaks);
}

template <class T>
void add_column_squares(ConstView<T> rows, double* sums) {
  SKETCHMUL_DISPATCH(add_column_powers_kernel<false, T>)(rows, nullptr, nullptr, sums);
}

template <class T>
void add_column_fourths(ConstView<T> rows, const T* scales, const T* factors, double* sums) {
  SKETCHMUL_DISPATCH(add_column_powers_kernel<true, T>)(rows, scales, factors, sums);
}

template void find_peaks(ConstView<float>, const float*, float*);
template void find_peaks(ConstView<double>, const double*, double*);
template void add_column_squares<float>(ConstView<float>, double*);
template void add_column_squares<double>(ConstView<double>, double*);
template void add_column_fourths(ConstView<float>, const float*, const float*, double*);
template void add_column_fourths(ConstView<double>, const double*, const double*, double*);

}  // namespace sketchmul
#endif
