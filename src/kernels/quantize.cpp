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
void column_maxima_kernel(MatrixView<const T> from, const float* factors, float* largest) {
  const hn::ScalableTag<float> d;
  for (Index j = 0; j < from.cols; j += float_lanes) {
    auto top = hn::Zero(d);
    for (Index i = 0; i < from.rows; ++i) {
      top = hn::Max(top, hn::Abs(hn::Mul(load_as<float>(from.row(i) + j), hn::Set(d, factors[i]))));
    }
    hn::StoreU(top, d, largest + j);
  }
}

template <class T>
void round_to_int8_kernel(MatrixView<const T> from, const float* factors, const float* scales,
                          Dither dither, Int8Block to) {
  const hn::ScalableTag<float> d;
  const hn::Rebind<std::int8_t, decltype(d)> signed_bytes;
  const hn::Rebind<std::uint8_t, decltype(d)> bytes;
  const auto half = hn::Set(d, 0.5F);
  const auto shift = hn::Set(bytes, static_cast<std::uint8_t>(to.levels));
  for (Index i = 0; i < from.rows; ++i) {
    const auto factor = hn::Set(d, factors[i]);
    const T* row = from.row(i);
    const float* noise = dither.table + dither.starts[i];
    std::int8_t* values = to.values.empty() ? nullptr : to.values.row(i);
    std::uint8_t* shifted = to.shifted.empty() ? nullptr : to.shifted.row(i);
    for (Index j = 0; j < from.cols; j += float_lanes) {
      const auto x = hn::Mul(load_as<float>(row + j), factor);
      const auto nudged = hn::MulAdd(x, hn::LoadU(d, scales + j),
                                     hn::Sub(hn::LoadU(d, noise + j % Dither::period), half));
      const auto q = hn::DemoteTo(signed_bytes, hn::NearestInt(nudged));
      if (values != nullptr) hn::StoreU(q, signed_bytes, values + j);
      if (shifted != nullptr) hn::StoreU(hn::Add(hn::BitCast(bytes, q), shift), bytes, shifted + j);
    }
  }
}

template <class T>
void round_to_bfloat16_kernel(MatrixView<const T> from, Dither dither,
                              MatrixView<std::uint16_t> to) {
  const hn::ScalableTag<float> d;
  const hn::RebindToUnsigned<decltype(d)> words;
  const hn::RebindToSigned<decltype(d)> whole;
  const hn::Rebind<std::uint16_t, decltype(d)> halves;
  for (Index i = 0; i < from.rows; ++i) {
    const T* row = from.row(i);
    const float* noise = dither.table + dither.starts[i];
    std::uint16_t* rounded = to.row(i);
    for (Index j = 0; j < from.cols; j += float_lanes) {
      const auto carry = hn::ConvertTo(
          whole, hn::Mul(hn::LoadU(d, noise + j % Dither::period), hn::Set(d, 65536.0F)));
      const auto bits =
          hn::Add(hn::BitCast(words, load_as<float>(row + j)), hn::BitCast(words, carry));
      hn::StoreU(hn::DemoteTo(halves, hn::BitCast(whole, hn::ShiftRight<16>(bits))), halves,
                 rounded + j);
    }
  }
}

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

/// row[j] = alpha·value(tag, j) + beta·row[j], where `value` gives float32 lanes.
template <class T, class Value>
HWY_INLINE void update_row(T* row, Index length, T alpha, T beta, Value value) {
  const auto update = [&](auto d, Index j) HWY_ATTR {
    const auto narrow = value(hn::Rebind<float, decltype(d)>(), j);
    auto sum = hn::Set(d, alpha);
    if constexpr (std::is_same_v<T, float>) {
      sum = hn::Mul(sum, narrow);
    } else {
      sum = hn::Mul(sum, hn::PromoteTo(d, narrow));
    }
    hn::StoreU(beta == 0 ? sum : hn::MulAdd(hn::Set(d, beta), hn::LoadU(d, row + j), sum), d,
               row + j);
  };
  Index j = 0;
  for (; j + lanes<T> <= length; j += lanes<T>) update(hn::ScalableTag<T>(), j);
  for (; j < length; ++j) update(hn::CappedTag<T, 1>(), j);
}

template <class T>
void widen_int8_kernel(MatrixView<T> out, MatrixView<const std::int32_t> product, Int8Scales scales,
                       T alpha, T beta) {
  for (Index i = 0; i < out.rows; ++i) {
    const std::int32_t* row = product.row(i);
    const float row_step = scales.row_steps[i];
    update_row(out.row(i), out.cols, alpha, beta, [=](auto d, Index j) HWY_ATTR {
      const hn::RebindToSigned<decltype(d)> whole;
      const auto step = hn::Mul(hn::LoadU(d, scales.col_steps + j), hn::Set(d, row_step));
      return hn::Mul(hn::ConvertTo(d, hn::LoadU(whole, row + j)), step);
    });
  }
}

template <class T>
void widen_float_kernel(MatrixView<T> out, MatrixView<const float> product, T alpha, T beta) {
  for (Index i = 0; i < out.rows; ++i) {
    const float* row = product.row(i);
    update_row(out.row(i), out.cols, alpha, beta,
               [=](auto d, Index j) HWY_ATTR { return hn::LoadU(d, row + j); });
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void find_column_maxima(ConstView<T> from, const float* factors, float* largest) {
  SKETCHMUL_DISPATCH(column_maxima_kernel<T>)(from, factors, largest);
}

template <class T>
void round_to_int8(ConstView<T> from, const float* factors, const float* scales, Dither dither,
                   Int8Block to) {
  SKETCHMUL_DISPATCH(round_to_int8_kernel<T>)(from, factors, scales, dither, to);
}

template <class T>
void round_to_bfloat16(ConstView<T> from, Dither dither, MatrixView<std::uint16_t> to) {
  SKETCHMUL_DISPATCH(round_to_bfloat16_kernel<T>)(from, dither, to);
}

template <class T>
void round_to_float32(ConstView<T> from, MatrixView<float> to) {
  SKETCHMUL_DISPATCH(round_to_float32_kernel<T>)(from, to);
}

template <class T>
void widen(MatrixView<T> out, MatrixView<const std::int32_t> product, Int8Scales scales,
           double alpha, double beta) {
  SKETCHMUL_DISPATCH(widen_int8_kernel<T>)
  (out, product, scales, static_cast<T>(alpha), static_cast<T>(beta));
}

template <class T>
void widen(MatrixView<T> out, MatrixView<const float> product, double alpha, double beta) {
  SKETCHMUL_DISPATCH(widen_float_kernel<T>)
  (out, product, static_cast<T>(alpha), static_cast<T>(beta));
}

template void find_column_maxima<float>(ConstView<float>, const float*, float*);
template void find_column_maxima<double>(ConstView<double>, const float*, float*);
template void round_to_int8<float>(ConstView<float>, const float*, const float*, Dither, Int8Block);
template void round_to_int8<double>(ConstView<double>, const float*, const float*, Dither,
                                    Int8Block);
template void round_to_bfloat16<float>(ConstView<float>, Dither, MatrixView<std::uint16_t>);
template void round_to_bfloat16<double>(ConstView<double>, Dither, MatrixView<std::uint16_t>);
template void round_to_float32<float>(ConstView<float>, MatrixView<float>);
template void round_to_float32<double>(ConstView<double>, MatrixView<float>);
template void widen(MatrixView<float>, MatrixView<const std::int32_t>, Int8Scales, double, double);
template void widen(MatrixView<double>, MatrixView<const std::int32_t>, Int8Scales, double, double);
template void widen(MatrixView<float>, MatrixView<const float>, double, double);
template void widen(MatrixView<double>, MatrixView<const float>, double, double);

}  // namespace sketchmul
#endif
