#include "kernels/matrix_vector.hpp"

#include <cmath>

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/matrix_vector.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// Rows first, first + gap and so on. Several distant streams draw more from memory than one.
template <int Rows, class T>
HWY_INLINE void add_row_dots(MatrixView<const T> a, Index first, Index gap, const T* x,
                             double* sums, double* magnitudes) {
  const hn::ScalableTag<T> d;
  const Range whole{0, a.cols - a.cols % lanes<T>};
  constexpr Index length = least_vector_run * lanes<T>;
  for (Index piece = 0; piece < whole.pieces(length); ++piece) {
    const Range run = whole.piece(piece, length);
    Vector<T> sum[Rows];
    Vector<T> magnitude[Rows];
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) sum[r] = magnitude[r] = hn::Zero(d);
    for (Index k = run.first; k < run.end(); k += lanes<T>) {
      const auto factors = hn::LoadU(d, x + k);
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) {
        const T* from = a.row(first + r * gap) + k;
        __builtin_prefetch(from + 512 / sizeof(T));
        const auto products = hn::Mul(hn::LoadU(d, from), factors);
        sum[r] = hn::Add(sum[r], products);
        magnitude[r] = hn::Add(magnitude[r], hn::Abs(products));
      }
    }
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      sums[first + r * gap] += sum_of_lanes<T>(sum[r]);
      magnitudes[first + r * gap] += sum_of_lanes<T>(magnitude[r]);
    }
  }
  for (Index i = first; whole.count < a.cols && i <= first + (Rows - 1) * gap; i += gap) {
    double sum = 0;
    for (Index k = whole.count; k < a.cols; ++k) {
      sum += double{a(i, k)} * x[k];
      magnitudes[i] += std::abs(double{a(i, k)} * x[k]);
    }
    sums[i] += sum;
  }
}

/// Adds terms first, first + gap and so on to a run's sums and magnitudes, which are padded.
template <int Terms, class T>
HWY_INLINE void add_scaled_terms(MatrixView<const T> terms, Index first, Index gap, const T* x,
                                 T* HWY_RESTRICT sums, T* HWY_RESTRICT magnitudes) {
  const hn::ScalableTag<T> d;
  for (Index j = 0; j < terms.cols; j += lanes<T>) {
    auto sum = hn::Zero(d);
    auto magnitude = hn::Zero(d);
#pragma GCC unroll 4
    for (int r = 0; r < Terms; ++r) {
      const T* from = terms.row(first + r * gap) + j;
      __builtin_prefetch(from + 512 / sizeof(T));
      const auto products =
          hn::Mul(load_up_to(from, terms.cols - j), hn::Set(d, x[first + r * gap]));
      sum = hn::Add(sum, products);
      magnitude = hn::Add(magnitude, hn::Abs(products));
    }
    hn::StoreU(hn::Add(hn::LoadU(d, sums + j), sum), d, sums + j);
    hn::StoreU(hn::Add(hn::LoadU(d, magnitudes + j), magnitude), d, magnitudes + j);
  }
}

template <class T>
void matrix_vector_kernel(MatrixView<const T> a, const T* x, double* sums, double* magnitudes) {
  constexpr int streams = 4;
  if (a.col_stride == 1) {
    const Index gap = a.rows / streams;
    for (Index i = 0; i < gap; ++i) add_row_dots<streams>(a, i, gap, x, sums, magnitudes);
    for (Index i = streams * gap; i < a.rows; ++i) add_row_dots<1>(a, i, 1, x, sums, magnitudes);
    return;
  }
  const MatrixView<const T> terms = a.transposed();
  const Range all{0, terms.rows};
  constexpr Index length = streams * least_vector_run;
  Matrix<T> totals(2, round_up(terms.cols, lanes<T>));
  for (Index piece = 0; piece < all.pieces(length); ++piece) {
    const Range run = all.piece(piece, length);
    const Index gap = run.count / streams;
    std::fill_n(totals.data(), totals.size(), T{0});
    for (Index k = run.first; k < run.first + gap; ++k)
      add_scaled_terms<streams>(terms, k, gap, x, &totals(0, 0), &totals(1, 0));
    for (Index k = run.first + streams * gap; k < run.end(); ++k)
      add_scaled_terms<1>(terms, k, 0, x, &totals(0, 0), &totals(1, 0));
    const T* run_sums = &totals(0, 0);
    const T* run_magnitudes = &totals(1, 0);
#pragma omp simd
    for (Index j = 0; j < terms.cols; ++j) {
      sums[j] += run_sums[j];
      magnitudes[j] += run_magnitudes[j];
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void add_matrix_vector(ConstView<T> a, const T* x, double* sums, double* magnitudes) {
  SKETCHMUL_DISPATCH(matrix_vector_kernel<T>)(a, x, sums, magnitudes);
}

template void add_matrix_vector(ConstView<float>, const float*, double*, double*);
template void add_matrix_vector(ConstView<double>, const double*, double*, double*);

}  // namespace sketchmul
#endif
