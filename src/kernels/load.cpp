#include "kernels/load.hpp"

#include <cstdlib>

#include "kernels/dispatch.hpp"
#include "kernels/pass_runs.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/load.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

constexpr Index columns_ahead = 16;

template <class T>
void load_kernel(MatrixView<const T> from, MatrixView<T> to) {
  if (from.col_stride == 1) {
    for (Index i = 0; i < from.rows; ++i) std::copy_n(from.row(i), from.cols, to.row(i));
    return;
  }
  if (from.row_stride != 1) return copy(from, to);
  const Index rows = from.rows - from.rows % lanes<T>;
  const Index cols = from.cols - from.cols % lanes<T>;
  for (Index j = 0; j < cols; j += lanes<T>) {
    for (Index i = 0; i < rows; i += lanes<T>) {
      // Short runs, far apart, defeat the processor's own prefetching.
      if (j + columns_ahead + lanes<T> <= cols && i % Tile<T>::line == 0) {
        for (Index c = 0; c < lanes<T>; ++c)
          __builtin_prefetch(&from(i, j + columns_ahead + c), 0, 2);
      }
      transpose_square(&from(i, j), from.col_stride, &to(i, j), to.row_stride);
    }
  }
  if (cols < from.cols) {
    copy(from.block(0, cols, rows, from.cols - cols), to.block(0, cols, rows, from.cols - cols));
  }
  if (rows < from.rows) {
    copy(from.row_range(rows, from.rows - rows).transposed(),
         to.row_range(rows, from.rows - rows).transposed());
  }
}

template <int Rows, class T>
HWY_INLINE void map_rows(MatrixView<const T> from, MatrixView<const T> map, MatrixView<T> to,
                         LoadTotals<T> totals) {
  const hn::ScalableTag<T> d;
  Vector<T> squares[Rows];
  for (auto& square : squares) square = hn::Zero(d);
  for (Index j = 0; j < from.cols; j += lanes<T>) {
    const auto shift = hn::LoadU(d, map.row(0) + j);
    const auto scale = hn::LoadU(d, map.row(1) + j);
    const auto offset = hn::LoadU(d, map.row(2) + j);
    auto sum = hn::Zero(d);
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      const auto value =
          hn::MulAdd(hn::Sub(load_up_to(from.row(r) + j, from.cols - j), shift), scale, offset);
      hn::StoreU(value, d, to.row(r) + j);
      squares[r] = hn::MulAdd(value, value, squares[r]);
      sum = hn::Add(sum, value);
    }
    if (totals.column_sums != nullptr) {
      hn::StoreU(hn::Add(hn::LoadU(d, totals.column_sums + j), sum), d, totals.column_sums + j);
    }
  }
  if (totals.squared_norms == nullptr) return;
  for (int r = 0; r < Rows; ++r) totals.squared_norms[r] += sum_of_lanes<T>(squares[r]);
}

template <class T>
void load_mapped_kernel(MatrixView<const T> from, MatrixView<const T> map, MatrixView<T> to,
                        LoadTotals<T> totals) {
  if (from.col_stride != 1) {
    load_kernel(from, to);
    from = to;
  }
  for (Index i = 0, rows = 0; i < from.rows; i += rows) {
    rows = i + 4 <= from.rows ? 4 : 1;
    for (Index j = 0; j < from.cols; j += row_run * lanes<T>) {
      const Index cols = std::min(row_run * lanes<T>, from.cols - j);
      const LoadTotals<T> run{totals.squared_norms,
                              totals.column_sums ? totals.column_sums + j : nullptr};
      if (rows == 4) {
        map_rows<4>(from.block(i, j, 4, cols), map.block(0, j, 3, cols), to.block(i, j, 4, cols),
                    run);
      } else {
        map_rows<1>(from.block(i, j, 1, cols), map.block(0, j, 3, cols), to.block(i, j, 1, cols),
                    run);
      }
    }
    if (totals.squared_norms != nullptr) totals.squared_norms += rows;
  }
}

template <int Cols, class T>
HWY_NOINLINE void map_columns(MatrixView<const T> from, MatrixView<const T> map, MatrixView<T> to,
                              LoadTotals<T> totals, Index first) {
  const hn::ScalableTag<T> d;
  Vector<T> sums[Cols];
  T maps[Cols][3];
#pragma GCC unroll 8
  for (int c = 0; c < Cols; ++c) {
    sums[c] = hn::Zero(d);
    for (int part = 0; part < 3; ++part) maps[c][part] = map(part, first + c);
  }
  for (Index i = 0; i < from.rows; i += lanes<T>) {
    const auto exists = hn::FirstN(d, from.rows - i);
    auto squares = hn::Zero(d);
#pragma GCC unroll 8
    for (int c = 0; c < Cols; ++c) {
      const T* const values = from.data + (first + c) * from.col_stride + i;
      // The runs are too short for the processor's own prefetching.
      __builtin_prefetch(values + Cols * from.col_stride, 0, 2);
      const auto raw = load_up_to(values, from.rows - i);
      const auto value =
          hn::IfThenElseZero(exists, hn::MulAdd(hn::Sub(raw, hn::Set(d, maps[c][0])),
                                                hn::Set(d, maps[c][1]), hn::Set(d, maps[c][2])));
      hn::StoreU(value, d, to.row(first + c) + i);
      squares = hn::MulAdd(value, value, squares);
      sums[c] = hn::Add(sums[c], value);
    }
    hn::StoreU(hn::Add(hn::LoadU(d, totals.squared_norms + i), squares), d,
               totals.squared_norms + i);
  }
  if (totals.column_sums == nullptr) return;
#pragma GCC unroll 8
  for (int c = 0; c < Cols; ++c) totals.column_sums[first + c] += sum_of_lanes<T>(sums[c]);
}

template <class T>
void load_mapped_columns_kernel(MatrixView<const T> from, MatrixView<const T> map, MatrixView<T> to,
                                LoadTotals<T> totals) {
  constexpr int streams = register_rows;
  constexpr Index run = longest_pass_block / 4 * lanes<T>;
  for (Index i = 0; i < from.rows; i += run) {
    const MatrixView<const T> part = from.row_range(i, std::min(run, from.rows - i));
    const MatrixView<T> into = to.block(0, i, to.rows, part.rows);
    Index j = 0;
    for (; j + streams <= from.cols; j += streams) map_columns<streams>(part, map, into, totals, j);
    for (; j < from.cols; ++j) map_columns<1>(part, map, into, totals, j);
    totals.squared_norms += part.rows;
  }
}

/// Rows first, first + gap and so on. Several distant streams draw more from memory than one.
template <int Rows, class T>
HWY_INLINE void row_squares(MatrixView<const T> from, Index first, Index gap, T* out) {
  const hn::ScalableTag<T> d;
  Vector<T> sums[Rows][2];
#pragma GCC unroll 6
  for (auto& pair : sums) pair[0] = pair[1] = hn::Zero(d);
  Index whole = 0;
  for (; whole + 2 * lanes<T> <= from.cols; whole += 2 * lanes<T>) {
#pragma GCC unroll 12
    for (int i = 0; i < 2 * Rows; ++i) {
      const T* values = from.row(first + i / 2 * gap) + whole + i % 2 * lanes<T>;
      if (Rows > 1) __builtin_prefetch(values + 512 / sizeof(T));
      const auto value = hn::LoadU(d, values);
      sums[i / 2][i % 2] = hn::MulAdd(value, value, sums[i / 2][i % 2]);
    }
  }
#pragma GCC unroll 6
  for (int r = 0; r < Rows; ++r) {
    const T* values = from.row(first + r * gap);
    T sum = whole > 0 ? sum_of_lanes<T>(hn::Add(sums[r][0], sums[r][1])) : T{0};
    for (Index j = whole; j < from.cols; ++j) sum += values[j] * values[j];
    out[first + r * gap] = sum;
  }
}

template <int Cols, class T>
HWY_INLINE void add_column_squares(MatrixView<const T> from, Index first, T* HWY_RESTRICT out) {
  const hn::ScalableTag<T> d;
  const Index whole = from.row_stride == 1 ? from.rows - from.rows % lanes<T> : 0;
  for (Index i = 0; i < whole; i += lanes<T>) {
    auto sum = hn::LoadU(d, out + i);
#pragma GCC unroll 4
    for (int j = 0; j < Cols; ++j) {
      const auto value = hn::LoadU(d, from.data + (first + j) * from.col_stride + i);
      sum = hn::MulAdd(value, value, sum);
    }
    hn::StoreU(sum, d, out + i);
  }
  for (Index i = whole; i < from.rows; ++i) {
    for (Index j = first; j < first + Cols; ++j) out[i] += from(i, j) * from(i, j);
  }
}

template <class T>
void squared_row_norms_kernel(MatrixView<const T> from, T* HWY_RESTRICT out) {
  if (from.col_stride == 1 && from.cols > 1) {
    const Index gap = from.rows / 6;
    for (Index i = 0; i < gap; ++i) row_squares<6>(from, i, gap, out);
    for (Index i = 6 * gap; i < from.rows; ++i) row_squares<1>(from, i, 0, out);
    return;
  }
  std::fill_n(out, from.rows, T{0});
  Index j = 0;
  for (; j + 4 <= from.cols; j += 4) add_column_squares<4>(from, j, out);
  for (; j < from.cols; ++j) add_column_squares<1>(from, j, out);
}

template <class T>
void scale_row_kernel(const T* from, Index length, T factor, T* to) {
  const hn::ScalableTag<T> d;
  Index j = 0;
  for (; j + lanes<T> <= length; j += lanes<T>) {
    hn::StoreU(hn::Mul(hn::LoadU(d, from + j), hn::Set(d, factor)), d, to + j);
  }
  for (; j < length; ++j) to[j] = factor * from[j];
}

template <class T>
HWY_INLINE void store_doubles(Vector<double> values, T* to) {
  const hn::Rebind<T, hn::ScalableTag<double>> d;
  if constexpr (std::is_same_v<T, double>) {
    hn::StoreU(values, d, to);
  } else {
    hn::StoreU(hn::DemoteTo(d, values), d, to);
  }
}

template <class From, class T>
void centre_row_kernel(const From* from, Index width, double factor, T* to) {
  const hn::ScalableTag<double> d;
  constexpr Index step = lanes<double>;
  // Measured from the first entry, the mean keeps all its digits however far the row is from zero.
  const double origin = factor * from[0];
  const auto moved = [&](Index j) HWY_ATTR {
    return hn::MulSub(load_as<double>(from + j), hn::Set(d, factor), hn::Set(d, origin));
  };
  Vector<double> sums[2] = {hn::Zero(d), hn::Zero(d)};
  const Index whole = width / (2 * step) * (2 * step);
  for (Index j = 0; j < whole; j += 2 * step) {
    sums[0] = hn::Add(sums[0], moved(j));
    sums[1] = hn::Add(sums[1], moved(j + step));
  }
  double sum = sum_of_lanes<double>(hn::Add(sums[0], sums[1]));
  for (Index j = whole; j < width; ++j) sum += factor * from[j] - origin;
  const double mean = sum / static_cast<double>(width);
  for (Index j = 0; j < whole; j += step)
    store_doubles(hn::Sub(moved(j), hn::Set(d, mean)), to + j);
  for (Index j = whole; j < width; ++j) to[j] = static_cast<T>(factor * from[j] - origin - mean);
}

template <class T>
double shift_row_kernel(const T* from, Index width, double factor, const double* origin,
                        float* to) {
  const hn::ScalableTag<double> d;
  constexpr Index step = lanes<double>;
  Vector<double> squares[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
  Index j = 0;
  while (j + 4 * step <= width) {
#pragma GCC unroll 4
    for (auto& sum : squares) {
      const auto x =
          hn::MulSub(load_as<double>(from + j), hn::Set(d, factor), hn::LoadU(d, origin + j));
      store_doubles(x, to + j);
      sum = hn::MulAdd(x, x, sum);
      j += step;
    }
  }
  double total = sum_of_lanes<double>(
      hn::Add(hn::Add(squares[0], squares[1]), hn::Add(squares[2], squares[3])));
  for (; j < width; ++j) {
    const double x = factor * from[j] - origin[j];
    to[j] = static_cast<float>(x);
    total += x * x;
  }
  return total;
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void load(ConstView<T> from, MatrixView<T> to) {
  SKETCHMUL_DISPATCH(load_kernel<T>)(from, to);
}

template <class T>
void load_mapped(ConstView<T> from, ConstView<T> map, MatrixView<T> to, LoadTotals<T> totals) {
  SKETCHMUL_DISPATCH(load_mapped_kernel<T>)(from, map, to, totals);
}

template <class T>
void load_mapped_columns(ConstView<T> from, ConstView<T> map, MatrixView<T> to,
                         LoadTotals<T> totals) {
  SKETCHMUL_DISPATCH(load_mapped_columns_kernel<T>)(from, map, to, totals);
}

template <class T>
void squared_row_norms(ConstView<T> from, T* out) {
  SKETCHMUL_DISPATCH(squared_row_norms_kernel<T>)(from, out);
}

template <class T>
void scale_row(const T* from, Index length, T factor, T* to) {
  SKETCHMUL_DISPATCH(scale_row_kernel<T>)(from, length, factor, to);
}

template <class From, class T>
void centre_row(const From* from, Index width, double factor, T* to) {
  if (width > 0) SKETCHMUL_DISPATCH(centre_row_kernel<From, T>)(from, width, factor, to);
}

template <class T>
double shift_row(const T* from, Index width, double factor, const double* origin, float* to) {
  return SKETCHMUL_DISPATCH(shift_row_kernel<T>)(from, width, factor, origin, to);
}

template void centre_row(const float*, Index, double, float*);
template void centre_row(const double*, Index, double, float*);
template void centre_row(const double*, Index, double, double*);
template double shift_row(const float*, Index, double, const double*, float*);
template double shift_row(const double*, Index, double, const double*, float*);
SKETCHMUL_INSTANTIATE(scale_row);
template void load(ConstView<float>, MatrixView<float>);
template void load(ConstView<double>, MatrixView<double>);
SKETCHMUL_INSTANTIATE(load_mapped);
SKETCHMUL_INSTANTIATE(load_mapped_columns);
SKETCHMUL_INSTANTIATE(squared_row_norms);

}  // namespace sketchmul
#endif
