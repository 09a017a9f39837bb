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

double largest_whole_number(MatrixView<const double> block) {
  return SKETCHMUL_DISPATCH(largest_whole_kernel)(block);
}

}  // namespace sketchmul
#endif
