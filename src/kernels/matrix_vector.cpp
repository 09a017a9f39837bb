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
template <int Rows, class Sum, class T>
HWY_INLINE double add_row_dots(MatrixView<const T> a, Index first, Index gap, const T* x,
                               double* sums) {
  const hn::ScalableTag<Sum> d;
  const Range whole{0, a.cols - a.cols % lanes<Sum>};
  constexpr Index length = least_vector_run * lanes<Sum>;
  double all_squares = 0;
  for (Index piece = 0; piece < whole.pieces(length); ++piece) {
    const Range run = whole.piece(piece, length);
    Vector<Sum> sum[Rows];
    Vector<Sum> squares[Rows];
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) sum[r] = squares[r] = hn::Zero(d);
    for (Index k = run.first; k < run.end(); k += lanes<Sum>) {
      if (Rows == 1) __builtin_prefetch(x + k + 512 / sizeof(T));
      const auto factors = load_as<Sum>(x + k);
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) {
        const T* from = a.row(first + r * gap) + k;
        __builtin_prefetch(from + 512 / sizeof(T));
        const auto values = load_as<Sum>(from);
        sum[r] = hn::MulAdd(values, factors, sum[r]);
        squares[r] = hn::MulAdd(values, values, squares[r]);
      }
    }
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      sums[first + r * gap] += sum_of_lanes<Sum>(sum[r]);
      if (r > 0) squares[0] = hn::Add(squares[0], squares[r]);
    }
    all_squares += sum_of_lanes<Sum>(squares[0]);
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

/// The same in float64, for terms so short that their sums stay in registers. A vector may reach
/// into the terms that follow, so the last few are left to the plain loop.
template <int Terms, class T>
HWY_INLINE double add_short_terms(MatrixView<const T> terms, Index first, Index gap, Index count,
                                  const T* x, double* sums) {
  const hn::ScalableTag<double> d;
  double factors[Terms][least_vector_run];
  for (int r = 0; r < Terms; ++r) {
#pragma omp simd
    for (Index k = 0; k < count; ++k) factors[r][k] = x[first + r * gap + k];
  }
  double all_squares = 0;
  for (Index j = 0; j < terms.cols; j += lanes<double>) {
    Vector<double> sum[Terms];
    Vector<double> squares[Terms];
#pragma GCC unroll 4
    for (int r = 0; r < Terms; ++r) sum[r] = squares[r] = hn::Zero(d);
    for (Index k = first; k < first + count; ++k) {
      const T* const ahead = terms.row(k + (k & (Terms - 1)) * gap);
      __builtin_prefetch(ahead + 512 / sizeof(T));
#pragma GCC unroll 4
      for (int r = 0; r < Terms; ++r) {
        const auto values = load_as<double>(terms.row(k + r * gap) + j);
        sum[r] = hn::MulAdd(values, hn::Set(d, factors[r][k - first]), sum[r]);
        squares[r] = hn::MulAdd(values, values, squares[r]);
      }
    }
#pragma GCC unroll 4
    for (int r = 1; r < Terms; ++r) {
      sum[0] = hn::Add(sum[0], sum[r]);
      squares[0] = hn::Add(squares[0], squares[r]);
    }
    double found[lanes<double>];
    hn::StoreU(sum[0], d, found);
    for (Index c = j; c < std::min(terms.cols, j + lanes<double>); ++c) sums[c] += found[c - j];
    all_squares +=
        sum_of_lanes<double>(hn::IfThenElseZero(hn::FirstN(d, terms.cols - j), squares[0]));
  }
  return all_squares;
}

template <class T, class Sum>
double matrix_vector_kernel(MatrixView<const T> a, const T* x, double* sums, bool short_terms) {
  constexpr int streams = 4;
  double squares = 0;
  if (a.col_stride == 1) {
    const Index gap = a.rows / streams;
    for (Index i = 0; i < gap; ++i) squares += add_row_dots<streams, Sum>(a, i, gap, x, sums);
    for (Index i = streams * gap; i < a.rows; ++i)
      squares += add_row_dots<1, Sum>(a, i, 1, x, sums);
    return squares;
  }
  const MatrixView<const T> terms = a.transposed();
  if (short_terms) {
    const Index gap = std::max<Index>(terms.rows - lanes<double>, 0) / streams;
    for (Index k = 0; k < gap; k += least_vector_run)
      squares +=
          add_short_terms<streams>(terms, k, gap, std::min(least_vector_run, gap - k), x, sums);
    for (Index k = streams * gap; k < terms.rows; ++k) {
      for (Index j = 0; j < terms.cols; ++j) {
        sums[j] += double{terms(k, j)} * x[k];
        squares += double{terms(k, j)} * terms(k, j);
      }
    }
    return squares;
  }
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

/// Each row is stored as a whole vector, whose excess the rows that follow overwrite.
template <class T, int Terms>
Index short_rows_kernel(T* c, MatrixView<const T> a, MatrixView<const T> b) {
  const hn::CappedTag<T, short_row_length> d;
  constexpr Index width = std::min(short_row_length, lanes<T>);
  const Index count = b.cols <= width ? std::max<Index>(a.rows - width, 0) : 0;
  hn::Vec<decltype(d)> factors[Terms];
#pragma GCC unroll 4
  for (int k = 0; k < Terms; ++k) factors[k] = hn::LoadU(d, b.row(k));
  const T* from = a.data;
  for (Index i = 0, step = a.row_stride, cols = b.cols; i < count; ++i, from += step) {
    auto sum = hn::Zero(d);
#pragma GCC unroll 4
    for (int k = 0; k < Terms; ++k) sum = hn::MulAdd(hn::Set(d, from[k]), factors[k], sum);
    hn::StoreU(sum, d, c + i * cols);
  }
  return count;
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
double add_matrix_vector(ConstView<T> a, const T* x, double* sums, bool in_float64) {
  return (in_float64 ? SKETCHMUL_DISPATCH(matrix_vector_kernel<T, double>)
                     : SKETCHMUL_DISPATCH(matrix_vector_kernel<T, T>))(a, x, sums, in_float64);
}

template <class T>
Index multiply_short_rows(T* c, ConstView<T> a, ConstView<T> b) {
  if (a.cols == 2) return SKETCHMUL_DISPATCH(short_rows_kernel<T, 2>)(c, a, b);
  if (a.cols == 3) return SKETCHMUL_DISPATCH(short_rows_kernel<T, 3>)(c, a, b);
  return a.cols == 4 ? SKETCHMUL_DISPATCH(short_rows_kernel<T, 4>)(c, a, b) : 0;
}

SKETCHMUL_INSTANTIATE(add_matrix_vector);
SKETCHMUL_INSTANTIATE(multiply_short_rows);

}  // namespace sketchmul
#endif
