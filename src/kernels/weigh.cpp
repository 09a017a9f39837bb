#include "kernels/weigh.hpp"

#include <bit>

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/weigh.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// Highway's own conversion loses infinities and NaN where the processor has none.
HWY_INLINE float from_half(std::uint16_t half) {
  const std::int32_t size = half & 0x7fff;
  constexpr std::int32_t rebias = (127 - 15) << 23;
  const std::int32_t normal = (size << 13) + rebias + (size >= 0x7c00 ? rebias : 0);
  const auto subnormal = std::bit_cast<std::int32_t>(static_cast<float>(size) * 0x1p-24F);
  const std::int32_t is_subnormal = size < 0x400 ? -1 : 0;
  return std::bit_cast<float>((subnormal & is_subnormal) | (normal & ~is_subnormal) |
                              ((half & 0x8000) << 16));
}

template <class T, class Held, ElementType Type = element_type<Held>>
void convert_rows(const AnyView& view, MatrixView<T> to) {
  const auto value = [](Held x) {
    if constexpr (Type == ElementType::float16) {
      return static_cast<T>(from_half(x));
    } else {
      return static_cast<T>(Type == ElementType::boolean ? std::min<Held>(x, 1) : x);
    }
  };
  const Index count = view.cols;
  const Index stride = view.col_stride;
  for (Index i = 0; i < view.rows; ++i) {
    const Held* HWY_RESTRICT from = static_cast<const Held*>(view.data) + i * view.row_stride;
    T* HWY_RESTRICT row = to.row(i);
    if (stride == 1) {
#pragma omp simd
      for (Index j = 0; j < count; ++j) row[j] = value(from[j]);
    } else {
      for (Index j = 0; j < count; ++j) row[j] = value(from[j * stride]);
    }
  }
}

template <class T>
void convert_kernel(const AnyView& from, MatrixView<T> to) {
  // In the order of ElementType.
  static constexpr std::array by_type = {convert_rows<T, std::int8_t>,
                                         convert_rows<T, std::int16_t>,
                                         convert_rows<T, std::int32_t>,
                                         convert_rows<T, std::int64_t>,
                                         convert_rows<T, std::uint8_t>,
                                         convert_rows<T, std::uint16_t>,
                                         convert_rows<T, std::uint32_t>,
                                         convert_rows<T, std::uint64_t>,
                                         convert_rows<T, std::uint8_t, ElementType::boolean>,
                                         convert_rows<T, std::uint16_t, ElementType::float16>,
                                         convert_rows<T, float>,
                                         convert_rows<T, double>};
  by_type.at(static_cast<std::size_t>(from.type))(from, to);
}

template <class T, class From>
HWY_INLINE void weigh_row(const From* from, Index width, WideMap map, double root, T* to) {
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

template <class T, class From>
void weigh_rows_kernel(MatrixView<const From> from, WideMap map, const double* roots,
                       MatrixView<T> to) {
  for (Index i = 0; i < from.rows; ++i) {
    if (roots != nullptr && roots[i] == 0) {
      for (Index j = 0; j < from.cols; ++j) to(i, j) = static_cast<T>(from.row(i)[j] * From{0});
    } else {
      weigh_row(from.row(i), from.cols, map, roots != nullptr ? roots[i] : 1, to.row(i));
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void convert(const AnyView& from, MatrixView<T> to) {
  SKETCHMUL_DISPATCH(convert_kernel<T>)(from, to);
}

template <class T, class From>
void weigh_rows(MatrixView<const From> from, WideMap map, const double* roots, MatrixView<T> to) {
  SKETCHMUL_DISPATCH(weigh_rows_kernel<T, From>)(from, map, roots, to);
}

SKETCHMUL_INSTANTIATE(convert);
template void weigh_rows(MatrixView<const float>, WideMap, const double*, MatrixView<float>);
template void weigh_rows(MatrixView<const float>, WideMap, const double*, MatrixView<double>);
template void weigh_rows(MatrixView<const double>, WideMap, const double*, MatrixView<double>);

}  // namespace sketchmul
#endif
