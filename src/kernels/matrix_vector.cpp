#include "kernels/matrix_vector.hpp"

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
HWY_INLINE double add_row_dots(MatrixView<const T> a, Index first, Index gap, const T* x,
                               double* sums) {
  const hn::ScalableTag<T> d;
  const Range whole{0, a.cols - a.cols % lanes<T>};
  constexpr Index length = least_vector_run * lanes<T>;
  double all_squares = 0;
  for (Index piece = 0; piece < whole.pieces(length); ++piece) {
    const Range run = whole.piece(piece, length);
    Vector<T> sum[Rows];
    Vector<T> squares[Rows];
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) sum[r] = squares[r] = hn::Zero(d);
    for (Index k = run.first; k < run.end(); k += lanes<T>) {
      const auto factors = hn::LoadU(d, x + k);
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) {
        const T* from = a.row(first + r * gap) + k;
        __builtin_prefetch(from + 512 / sizeof(T));
        const auto values = hn::LoadU(d, from);
        sum[r] = hn::MulAdd(values, factors, sum[r]);
        squares[r] = hn::MulAdd(values, values, squares[r]);
      }
    }
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      sums[first + r * gap] += sum_of_lanes<T>(sum[r]);
      if (r > 0) squares[0] = hn::Add(squares[0], squares[r]);
    }
    all_squares += sum_of_lanes<T>(squares[0]);
  }
  for (Index i = first; whole.count < a.cols && i <= first + (Rows - 1) * gap; i += gap) {
    double sum = 0;
    double squares = 0;
    for (Index k = whole.count; k < a.cols; ++k) {
      sum += double{a(i, k)} * x[k];
      squares += double{a(i, k)} * a(i, k);
    }
    sums[i] += sum;
    all_squares += squares;
  }
  return all_squares;
}

/// Adds terms first, first + gap and so on to a run's sums.
template <int Terms, class T>
HWY_INLINE double add_scaled_terms(MatrixView<const T> terms, Index first, Index gap, const T* x,
                                   T* HWY_RESTRICT sums) {
  const hn::ScalableTag<T> d;
  Vector<T> factors[Terms];
  Vector<T> squares[Terms];
#pragma GCC unroll 4
  for (int r = 0; r < Terms; ++r) {
    factors[r] = hn::Set(d, x[first + r * gap]);
    squares[r] = hn::Zero(d);
  }
  Index j = 0;
  for (; j + lanes<T> <= terms.cols; j += lanes<T>) {
    auto sum = hn::Zero(d);
#pragma GCC unroll 4
    for (int r = 0; r < Terms; ++r) {
      const T* from = terms.row(first + r * gap) + j;
      __builtin_prefetch(from + 512 / sizeof(T));
      const auto values = hn::LoadU(d, from);
      sum = hn::MulAdd(values, factors[r], sum);
      squares[r] = hn::MulAdd(values, values, squares[r]);
    }
    hn::StoreU(hn::Add(hn::LoadU(d, sums + j), sum), d, sums + j);
  }
#pragma GCC unroll 4
  for (int r = 1; r < Terms; ++r) squares[0] = hn::Add(squares[0], squares[r]);
  T all_squares = sum_of_lanes<T>(squares[0]);
  for (; j < terms.cols; ++j) {
    T sum = 0;
#pragma GCC unroll 4
    for (int r = 0; r < Terms; ++r) {
      const T value = terms.row(first + r * gap)[j];
      sum += value * x[first + r * gap];
      all_squares += value * value;
    }
    sums[j] += sum;
  }
  return all_squares;
}

template <class T>
double matrix_vector_kernel(MatrixView<const T> a, const T* x, double* sums) {
  constexpr int streams = 4;
  double squares = 0;
  if (a.col_stride == 1) {
    const Index gap = a.rows / streams;
    for (Index i = 0; i < gap; ++i) squares += add_row_dots<streams>(a, i, gap, x, sums);
    for (Index i = streams * gap; i < a.rows; ++i) squares += add_row_dots<1>(a, i, 1, x, sums);
    return squares;
  }
  const MatrixView<const T> terms = a.transposed();
  const Range all{0, terms.rows};
  constexpr Index length = streams * least_vector_run;
  Matrix<T> totals(1, terms.cols);
  T* const run_sums = totals.data();
  for (Index piece = 0; piece < all.pieces(length); ++piece) {
    const Range run = all.piece(piece, length);
    const Index gap = run.count / streams;
    std::fill_n(run_sums, terms.cols, T{0});
    for (Index k = run.first; k < run.first + gap; ++k)
      squares += add_scaled_terms<streams>(terms, k, gap, x, run_sums);
    for (Index k = run.first + streams * gap; k < run.end(); ++k)
      squares += add_scaled_terms<1>(terms, k, 0, x, run_sums);
#pragma omp simd
    for (Index j = 0; j < terms.cols; ++j) sums[j] += run_sums[j];
  }
  return squares;
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
double add_matrix_vector(ConstView<T> a, const T* x, double* sums) {
  return SKETCHMUL_DISPATCH(matrix_vector_kernel<T>)(a, x, sums);
}

template double add_matrix_vector(ConstView<float>, const float*, double*);
template double add_matrix_vector(ConstView<double>, const double*, double*);

}  // namespace sketchmul
#endif
