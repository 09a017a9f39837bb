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

double largest_whole_kernel(MatrixView<const double> block) {
  const hn::ScalableTag<double> d;
  auto largest = hn::Zero(d);
  // Bits, so that a NaN shows too.
  auto fractions = hn::Zero(d);
  for (Index i = 0; i < block.rows; ++i) {
    for (Index j = 0; j < block.cols; j += lanes<double>) {
      const auto x = hn::Abs(load_up_to(block.row(i) + j, block.cols - j));
      largest = hn::Max(largest, x);
      fractions = hn::Or(fractions, hn::Sub(x, hn::Round(x)));
    }
  }
  return hn::AllTrue(d, hn::Eq(fractions, hn::Zero(d))) ? hn::GetLane(hn::MaxOfLanes(d, largest))
                                                        : std::numeric_limits<double>::infinity();
}

/// The totals of one column in each lane.
template <class D, bool Weighted, bool Gaps>
struct LaneTotals {
  using Lanes = hn::Vec<D>;

  HWY_INLINE explicit LaneTotals(D d)
      : sum(hn::Zero(d)), squares(hn::Zero(d)), farthest(hn::Zero(d)), count(hn::Zero(d)) {}

  HWY_INLINE void add(Lanes x, Lanes origin, Lanes scale, Lanes root) {
    Lanes distance = hn::Sub(x, origin);
    if constexpr (Weighted) distance = hn::IfThenZeroElse(hn::Eq(root, hn::Zero(D())), distance);
    if constexpr (Gaps) {
      distance = hn::IfThenElseZero(hn::Eq(x, x), distance);
      count = hn::Add(count, hn::IfThenElseZero(hn::Eq(x, x), root));
    }
    const Lanes scaled = hn::Mul(distance, scale);
    const Lanes value = Weighted ? hn::Mul(root, scaled) : scaled;
    sum = Weighted ? hn::MulAdd(root, value, sum) : hn::Add(sum, value);
    squares = hn::MulAdd(value, value, squares);
    farthest = hn::Max(farthest, hn::Abs(distance));
  }

  /// Lane by lane, to the totals from `j` on.
  HWY_INLINE void add_to(ColumnTotals to, Index j) const {
    const D d;
    hn::StoreU(hn::Add(hn::LoadU(d, to.sums + j), sum), d, to.sums + j);
    hn::StoreU(hn::Add(hn::LoadU(d, to.squares + j), squares), d, to.squares + j);
    hn::StoreU(hn::Max(hn::LoadU(d, to.farthest + j), farthest), d, to.farthest + j);
    if constexpr (Gaps) hn::StoreU(hn::Add(hn::LoadU(d, to.counts + j), count), d, to.counts + j);
  }

  /// All lanes to the totals of column `j`.
  HWY_INLINE void fold_into(ColumnTotals to, Index j) const {
    const D d;
    to.sums[j] += hn::GetLane(hn::SumOfLanes(d, sum));
    to.squares[j] += hn::GetLane(hn::SumOfLanes(d, squares));
    to.farthest[j] = std::max(to.farthest[j], hn::GetLane(hn::MaxOfLanes(d, farthest)));
    if constexpr (Gaps) to.counts[j] += hn::GetLane(hn::SumOfLanes(d, count));
  }

  Lanes sum, squares, farthest, count;
};

/// For contiguous rows. Returns the first column that is left.
template <bool Weighted, bool Gaps, class D, class T>
HWY_INLINE Index add_along_rows(D d, MatrixView<const T> rows, Index j, const double* origin,
                                const double* scale, ColumnTotals totals, const double* roots) {
  constexpr auto step = static_cast<Index>(hn::MaxLanes(D()));
  for (; j + step <= rows.cols; j += step) {
    LaneTotals<D, Weighted, Gaps> part(d);
    const auto shift = hn::LoadU(d, origin + j);
    const auto factor = hn::LoadU(d, scale + j);
    for (Index i = 0; i < rows.rows; ++i) {
      part.add(load_as_double(d, rows.row(i) + j), shift, factor,
               hn::Set(d, Weighted ? roots[i] : 1));
    }
    part.add_to(totals, j);
  }
  return j;
}

/// For contiguous columns. Returns the first row that is left.
template <bool Weighted, bool Gaps, class D, class T>
HWY_INLINE Index add_down_column(D d, MatrixView<const T> block, Index i, Index j, double origin,
                                 double scale, ColumnTotals totals, const double* roots) {
  constexpr auto step = static_cast<Index>(hn::MaxLanes(D()));
  const T* const column = block.data + j * block.col_stride;
  while (i + step <= block.rows) {
    LaneTotals<D, Weighted, Gaps> part(d);
    for (const Index end = std::min(block.rows, i + 32 * step); i + step <= end; i += step) {
      part.add(load_as_double(d, column + i), hn::Set(d, origin), hn::Set(d, scale),
               Weighted ? hn::LoadU(d, roots + i) : hn::Set(d, 1));
    }
    part.fold_into(totals, j);
  }
  return i;
}

template <bool Weighted, bool Gaps, class T>
void add_totals(MatrixView<const T> block, const double* origin, const double* scale,
                ColumnTotals totals, const double* roots) {
  const hn::ScalableTag<double> all;
  const hn::CappedTag<double, 1> one;
  if (!sums_along_rows(block)) {
    for (Index j = 0; j < block.cols; ++j) {
      const Index i =
          add_down_column<Weighted, Gaps>(all, block, 0, j, origin[j], scale[j], totals, roots);
      add_down_column<Weighted, Gaps>(one, block, i, j, origin[j], scale[j], totals, roots);
    }
    return;
  }
  // As many rows as the processor can follow at once.
  constexpr Index streams = 8;
  for (Index top = 0; top < block.rows; top += streams) {
    const MatrixView<const T> rows = block.row_range(top, std::min(streams, block.rows - top));
    const double* const own = Weighted ? roots + top : nullptr;
    const Index j = add_along_rows<Weighted, Gaps>(all, rows, 0, origin, scale, totals, own);
    add_along_rows<Weighted, Gaps>(one, rows, j, origin, scale, totals, own);
  }
}

template <class T>
void add_column_totals_kernel(MatrixView<const T> block, const double* origin, const double* scale,
                              ColumnTotals totals, const double* roots) {
  (roots != nullptr           ? add_totals<true, false, T>
   : totals.counts != nullptr ? add_totals<false, true, T>
                              : add_totals<false, false, T>)(block, origin, scale, totals, roots);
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
                       ColumnTotals totals, const double* roots) {
  const auto kernel = SKETCHMUL_DISPATCH(add_column_totals_kernel<T>);
  if (sums_along_rows(block) || block.row_stride == 1)
    return kernel(block, origin, scale, totals, roots);
  Matrix<T> columns(block.cols, block.rows);
  load<T>(block.transposed(), columns.view());
  kernel(columns.view().transposed(), origin, scale, totals, roots);
}

template <class T>
void add_column_sums(double* sums, ConstView<T> block) {
  SKETCHMUL_DISPATCH(add_column_sums_kernel<T>)(sums, block);
}

template <class T>
double largest_magnitude(ConstView<T> block) {
  return SKETCHMUL_DISPATCH(largest_magnitude_kernel<T>)(block);
}

double largest_whole_number(MatrixView<const double> block) {
  return SKETCHMUL_DISPATCH(largest_whole_kernel)(block);
}

SKETCHMUL_INSTANTIATE(add_column_sums);
SKETCHMUL_INSTANTIATE(largest_magnitude);
SKETCHMUL_INSTANTIATE(add_to);
SKETCHMUL_INSTANTIATE(sum_of_squares);
SKETCHMUL_INSTANTIATE(add_column_totals);

}  // namespace sketchmul
#endif
