#include "kernels/sweeps.hpp"

#include "kernels/dispatch.hpp"
#include "kernels/load.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sweeps.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

template <class D, class T>
HWY_INLINE hn::Vec<D> load_as_double(D d, const T* from) {
  if constexpr (std::is_same_v<T, double>) {
    return hn::LoadU(d, from);
  } else {
    return hn::PromoteTo(d, hn::LoadU(hn::Rebind<float, D>(), from));
  }
}

template <class T>
void add_to_kernel(MatrixView<double> total, MatrixView<const T> part, double factor) {
  const hn::ScalableTag<double> d;
  const auto scale = hn::Set(d, factor);
  for (Index i = 0; i < part.rows; ++i) {
    double* to = total.row(i);
    const T* from = part.row(i);
    Index j = 0;
    for (; j + lanes<double> <= part.cols; j += lanes<double>) {
      hn::StoreU(hn::MulAdd(scale, load_as_double(d, from + j), hn::LoadU(d, to + j)), d, to + j);
    }
    for (; j < part.cols; ++j) to[j] += factor * from[j];
  }
}

template <class T>
double sum_of_squares_kernel(MatrixView<const T> block, double factor) {
  const hn::ScalableTag<double> d;
  const auto scale = hn::Set(d, factor);
  constexpr int ways = 4;
  Vector<double> sums[ways] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
  double rest = 0;
  for (Index i = 0; i < block.rows; ++i) {
    const T* from = block.row(i);
    Index j = 0;
    for (; j + ways * lanes<double> <= block.cols; j += ways * lanes<double>) {
#pragma GCC unroll 4
      for (int v = 0; v < ways; ++v) {
        const auto x = hn::Mul(load_as_double(d, from + j + v * lanes<double>), scale);
        sums[v] = hn::MulAdd(x, x, sums[v]);
      }
    }
    for (; j < block.cols; ++j) rest += (from[j] * factor) * (from[j] * factor);
  }
  return rest + sum_of_lanes<double>(hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])));
}

template <class T>
void add_column_sums_kernel(double* sums, MatrixView<const T> block) {
  const hn::ScalableTag<double> d;
  constexpr Index rows_at_once = 8;
  const Index whole = block.cols - block.cols % lanes<double>;
  for (Index top = 0; top < block.rows; top += rows_at_once) {
    const Index bottom = std::min(top + rows_at_once, block.rows);
    for (Index j = 0; j < whole; j += lanes<double>) {
      auto sum = hn::LoadU(d, sums + j);
      for (Index i = top; i < bottom; ++i) sum = hn::Add(sum, load_as_double(d, block.row(i) + j));
      hn::StoreU(sum, d, sums + j);
    }
    for (Index i = top; i < bottom; ++i) {
      for (Index j = whole; j < block.cols; ++j) sums[j] += block(i, j);
    }
  }
}

template <class T>
double largest_magnitude_kernel(MatrixView<const T> block) {
  const hn::ScalableTag<T> d;
  auto largest = hn::Zero(d);
  for (Index i = 0; i < block.rows; ++i) {
    for (Index j = 0; j < block.cols; j += lanes<T>) {
      largest = hn::Max(largest, hn::Abs(load_up_to(block.row(i) + j, block.cols - j)));
    }
  }
  return hn::GetLane(hn::MaxOfLanes(d, largest));
}

template <class D, class T>
HWY_INLINE void add_column_lanes(D d, MatrixView<const T> block, Index j, const double* origin,
                                 const double* scale, ColumnTotals totals) {
  const auto shift = hn::LoadU(d, origin + j);
  const auto factor = hn::LoadU(d, scale + j);
  auto sum = hn::Zero(d);
  auto square = hn::Zero(d);
  auto largest = hn::LoadU(d, totals.largest + j);
  for (Index i = 0; i < block.rows; ++i) {
    const auto value = hn::Mul(hn::Sub(load_as_double(d, block.row(i) + j), shift), factor);
    sum = hn::Add(sum, value);
    square = hn::MulAdd(value, value, square);
    largest = hn::Max(largest, hn::Abs(value));
  }
  hn::StoreU(hn::Add(hn::LoadU(d, totals.sums + j), sum), d, totals.sums + j);
  hn::StoreU(hn::Add(hn::LoadU(d, totals.squares + j), square), d, totals.squares + j);
  hn::StoreU(largest, d, totals.largest + j);
}

template <class T>
void add_column_totals_kernel(MatrixView<const T> block, const double* origin, const double* scale,
                              ColumnTotals totals) {
  constexpr Index rows_at_once = 8;
  const Range rows{0, block.rows};
  for (Index group = 0; group < rows.pieces(rows_at_once); ++group) {
    const Range piece = rows.piece(group, rows_at_once);
    const MatrixView<const T> part = block.row_range(piece.first, piece.count);
    Index j = 0;
    for (; j + lanes<double> <= block.cols; j += lanes<double>) {
      add_column_lanes(hn::ScalableTag<double>(), part, j, origin, scale, totals);
    }
    for (; j < block.cols; ++j) {
      add_column_lanes(hn::CappedTag<double, 1>(), part, j, origin, scale, totals);
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void add_to(MatrixView<double> total, ConstView<T> part, double factor) {
  SKETCHMUL_DISPATCH(add_to_kernel<T>)(total, part, factor);
}

template <class T>
double sum_of_squares(ConstView<T> block, double factor) {
  return SKETCHMUL_DISPATCH(sum_of_squares_kernel<T>)(block, factor);
}

template <class T>
void add_column_totals(ConstView<T> block, const double* origin, const double* scale,
                       ColumnTotals totals) {
  const auto kernel = SKETCHMUL_DISPATCH(add_column_totals_kernel<T>);
  if (block.col_stride == 1) return kernel(block, origin, scale, totals);
  constexpr Index height = 512;
  constexpr Index width = 32;
  Tile<T> tile(height, width);
  for (Index j = 0; j < block.cols; j += width) {
    for (Index i = 0; i < block.rows; i += height) {
      const auto part = tile.view().block(0, 0, std::min(height, block.rows - i),
                                          std::min(width, block.cols - j));
      load<T>(block.block(i, j, part.rows, part.cols), part);
      kernel(part, origin + j, scale + j,
             {totals.sums + j, totals.squares + j, totals.largest + j});
    }
  }
}

template <class T>
void add_column_sums(double* sums, ConstView<T> block) {
  SKETCHMUL_DISPATCH(add_column_sums_kernel<T>)(sums, block);
}

template <class T>
double largest_magnitude(ConstView<T> block) {
  return SKETCHMUL_DISPATCH(largest_magnitude_kernel<T>)(block);
}

template void add_column_sums<float>(double*, ConstView<float>);
template void add_column_sums<double>(double*, ConstView<double>);
template double largest_magnitude<float>(ConstView<float>);
template double largest_magnitude<double>(ConstView<double>);
template void add_to<float>(MatrixView<double>, ConstView<float>, double);
template void add_to<double>(MatrixView<double>, ConstView<double>, double);
template double sum_of_squares<float>(ConstView<float>, double);
template double sum_of_squares<double>(ConstView<double>, double);
template void add_column_totals<float>(ConstView<float>, const double*, const double*,
                                       ColumnTotals);
template void add_column_totals<double>(ConstView<double>, const double*, const double*,
                                        ColumnTotals);

}  // namespace sketchmul
#endif
