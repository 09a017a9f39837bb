#include "kernels/whole_numbers.hpp"

#include <limits>

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/whole_numbers.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

template <class Integer, bool IsBoolean = false>
void widen_line(const void* data, Index first, Index stride, Index count, double* HWY_RESTRICT to) {
  const Integer* HWY_RESTRICT from = static_cast<const Integer*>(data) + first;
  const auto value = [](Integer x) { return IsBoolean ? std::min<Integer>(x, 1) : x; };
  if (stride == 1) {
#pragma omp simd
    for (Index i = 0; i < count; ++i) to[i] = static_cast<double>(value(from[i]));
  } else {
    for (Index i = 0; i < count; ++i) to[i] = static_cast<double>(value(from[i * stride]));
  }
}

void widen_integers_kernel(IntegerType type, const void* from, Index first, Index stride,
                           Index count, double* to) {
  static constexpr std::array by_type = {
      widen_line<std::uint8_t, true>, widen_line<std::int8_t>,   widen_line<std::uint8_t>,
      widen_line<std::int16_t>,       widen_line<std::uint16_t>, widen_line<std::int32_t>,
      widen_line<std::uint32_t>,      widen_line<std::int64_t>,  widen_line<std::uint64_t>};
  by_type.at(static_cast<std::size_t>(type))(from, first, stride, count, to);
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

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

void widen_integers(IntegerType type, const void* from, Index first, Index stride, Index count,
                    double* to) {
  SKETCHMUL_DISPATCH(widen_integers_kernel)(type, from, first, stride, count, to);
}

double largest_whole_number(MatrixView<const double> block) {
  return SKETCHMUL_DISPATCH(largest_whole_kernel)(block);
}

}  // namespace sketchmul
#endif
