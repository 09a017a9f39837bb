#include "kernels/quantize.hpp"

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/quantize.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

constexpr Index float_lanes = lanes<float>;

template <class T>
void round_to_float32_kernel(MatrixView<const T> from, MatrixView<float> to) {
  for (Index i = 0; i < from.rows; ++i) {
    const T* row = from.row(i);
    float* rounded = to.row(i);
    for (Index j = 0; j < from.cols; j += float_lanes) {
      hn::StoreU(load_as<float>(row + j), hn::ScalableTag<float>(), rounded + j);
    }
  }
}

template <class T>
void widen_kernel(MatrixView<T> out, MatrixView<const float> product, T alpha, T beta) {
  const hn::ScalableTag<T> d;
  for (Index i = 0; i < out.rows; ++i) {
    const float* from = product.row(i);
    T* row = out.row(i);
    Index j = 0;
    for (; j + lanes<T> <= out.cols; j += lanes<T>) {
      const auto sum = hn::Mul(hn::Set(d, alpha), load_as<T>(from + j));
      hn::StoreU(beta == 0 ? sum : hn::MulAdd(hn::Set(d, beta), hn::LoadU(d, row + j), sum), d,
                 row + j);
    }
    for (; j < out.cols; ++j) row[j] = alpha * from[j] + (beta == 0 ? 0 : beta * row[j]);
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void round_to_float32(ConstView<T> from, MatrixView<float> to) {
  SKETCHMUL_DISPATCH(round_to_float32_kernel<T>)(from, to);
}

template <class T>
void widen(MatrixView<T> out, MatrixView<const float> product, double alpha, double beta) {
  SKETCHMUL_DISPATCH(widen_kernel<T>)
  (out, product, static_cast<T>(alpha), static_cast<T>(beta));
}

template void round_to_float32<float>(ConstView<float>, MatrixView<float>);
template void round_to_float32<double>(ConstView<double>, MatrixView<float>);
template void widen(MatrixView<float>, MatrixView<const float>, double, double);
template void widen(MatrixView<double>, MatrixView<const float>, double, double);

}  // namespace sketchmul
#endif
