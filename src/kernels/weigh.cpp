#include "kernels/weigh.hpp"

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/weigh.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

template <class T, class From>
void weigh_row_kernel(const From* from, Index width, WideMap map, double root, T* to) {
  const hn::ScalableTag<double> d;
  const hn::Rebind<T, decltype(d)> out;
  // Highway's plain C++ narrowing would hide an overflow, by clamping it to the largest float.
  constexpr bool has_vectors = HWY_TARGET != HWY_SCALAR && HWY_TARGET != HWY_EMU128;
  Index j = 0;
  for (; has_vectors && j + lanes<double> <= width; j += lanes<double>) {
    const auto shifted = hn::Sub(load_as<double>(from + j), hn::LoadU(d, map.means + j));
    const auto centred = hn::Sub(shifted, hn::LoadU(d, map.corrections + j));
    const auto value = hn::Mul(hn::Set(d, root), hn::Mul(centred, hn::LoadU(d, map.scales + j)));
    if constexpr (std::is_same_v<T, double>) {
      hn::StoreU(value, out, to + j);
    } else {
      hn::StoreU(hn::DemoteTo(out, value), out, to + j);
    }
  }
  for (; j < width; ++j) {
    to[j] =
        static_cast<T>(root * (((from[j] - map.means[j]) - map.corrections[j]) * map.scales[j]));
  }
}

template <class T>
void add_weighted_group(MatrixView<const T> rows, const double* roots, const double* origin,
                        const double* scale, ColumnTotals totals) {
  const hn::ScalableTag<double> d;
  const Index whole = rows.cols - rows.cols % lanes<double>;
  for (Index j = 0; j < whole; j += lanes<double>) {
    auto sum = hn::LoadU(d, totals.sums + j);
    auto square = hn::LoadU(d, totals.squares + j);
    auto largest = hn::LoadU(d, totals.largest + j);
    for (Index i = 0; i < rows.rows; ++i) {
      if (roots[i] == 0) continue;
      const auto root = hn::Set(d, roots[i]);
      const auto distance = hn::Sub(load_as<double>(rows.row(i) + j), hn::LoadU(d, origin + j));
      const auto weighted = hn::Mul(root, hn::Mul(distance, hn::LoadU(d, scale + j)));
      sum = hn::MulAdd(root, weighted, sum);
      square = hn::MulAdd(weighted, weighted, square);
      largest = hn::Max(largest, hn::Abs(distance));
    }
    hn::StoreU(sum, d, totals.sums + j);
    hn::StoreU(square, d, totals.squares + j);
    hn::StoreU(largest, d, totals.largest + j);
  }
  for (Index i = 0; i < rows.rows; ++i) {
    for (Index j = whole; roots[i] != 0 && j < rows.cols; ++j) {
      const double distance = rows(i, j) - origin[j];
      const double weighted = roots[i] * (distance * scale[j]);
      totals.sums[j] += roots[i] * weighted;
      totals.squares[j] += weighted * weighted;
      totals.largest[j] = std::max(totals.largest[j], std::abs(distance));
    }
  }
}

template <class T>
void add_weighted_totals_kernel(MatrixView<const T> rows, const double* roots, const double* origin,
                                const double* scale, ColumnTotals totals) {
  // As many rows as the processor can follow at once.
  constexpr Index streams = 8;
  for (Index top = 0; top < rows.rows; top += streams) {
    add_weighted_group(rows.row_range(top, std::min(streams, rows.rows - top)), roots + top, origin,
                       scale, totals);
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T, class From>
void weigh_row(const From* from, Index width, WideMap map, double root, T* to) {
  SKETCHMUL_DISPATCH(weigh_row_kernel<T, From>)(from, width, map, root, to);
}

template <class T>
void add_weighted_totals(ConstView<T> rows, const double* roots, const double* origin,
                         const double* scale, ColumnTotals totals) {
  SKETCHMUL_DISPATCH(add_weighted_totals_kernel<T>)(rows, roots, origin, scale, totals);
}

template void weigh_row(const float*, Index, WideMap, double, float*);
template void weigh_row(const float*, Index, WideMap, double, double*);
template void weigh_row(const double*, Index, WideMap, double, double*);
template void add_weighted_totals<float>(ConstView<float>, const double*, const double*,
                                         const double*, ColumnTotals);
template void add_weighted_totals<double>(ConstView<double>, const double*, const double*,
                                          const double*, ColumnTotals);

}  // namespace sketchmul
#endif
