// Helpers for the vector kernels. Highway compiles this file once for each instruction set.
#if defined(SKETCHMUL_VECTOR_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef SKETCHMUL_VECTOR_INL
#undef SKETCHMUL_VECTOR_INL
#else
#define SKETCHMUL_VECTOR_INL
#endif

#include <hwy/highway.h>

#include <cstring>

#include "core/range.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <class T>
using Vector = hn::Vec<hn::ScalableTag<T>>;

template <class T>
constexpr Index lanes = static_cast<Index>(hn::MaxLanes(hn::ScalableTag<T>()));

template <class T>
HWY_INLINE T sum_of_lanes(Vector<T> values) {
  return hn::GetLane(hn::SumOfLanes(hn::ScalableTag<T>(), values));
}

/// A bit for each lane of a mask, the first lane lowest.
template <class T>
HWY_INLINE std::uint64_t bits_of(hn::Mask<hn::ScalableTag<T>> mask) {
  std::uint8_t bytes[8] = {};
  hn::StoreMaskBits(hn::ScalableTag<T>(), mask, bytes);
  return bytes[0] | (lanes<T> > 8 ? std::uint64_t{bytes[1]} << 8U : 0);
}

/// A bit for each of fewer than 64 places, where test(j) is the mask of the vector at place j.
template <class T, class Test>
HWY_INLINE std::uint64_t bits_where(Index count, Test test) {
  std::uint64_t bits = 0;
  for (Index j = 0; j < count; j += lanes<T>) bits |= bits_of<T>(test(j)) << j;
  return bits & ((std::uint64_t{1} << count) - 1);
}

/// The rows of a register tile three vectors wide. With one row of the other factor and a
/// broadcast, they fill the 32 or 16 registers.
constexpr int register_rows = HWY_TARGET == HWY_AVX3 || HWY_TARGET == HWY_NEON ? 8 : 4;

/// A whole vector of U, converted from as many T.
template <class U, class T>
HWY_INLINE Vector<U> load_as(const T* from) {
  const hn::ScalableTag<U> d;
  if constexpr (std::is_same_v<T, U>) {
    return hn::LoadU(d, from);
  } else if constexpr (std::is_same_v<U, double>) {
    return hn::PromoteTo(d, hn::LoadU(hn::Rebind<T, decltype(d)>(), from));
  } else {
#if HWY_TARGET == HWY_SCALAR
    return hn::Set(d, static_cast<U>(*from));
#else
    const hn::ScalableTag<T> wide;
    const hn::Rebind<U, decltype(wide)> half;
    return hn::Combine(d, hn::DemoteTo(half, hn::LoadU(wide, from + lanes<T>)),
                       hn::DemoteTo(half, hn::LoadU(wide, from)));
#endif
  }
}

/// Reads no more than `count` values; lanes beyond them are zero.
template <class T>
HWY_INLINE Vector<T> load_up_to(const T* from, Index count) {
  const hn::ScalableTag<T> d;
  if (HWY_LIKELY(count >= lanes<T>)) return hn::LoadU(d, from);
#if HWY_MEM_OPS_MIGHT_FAULT
  HWY_ALIGN T padded[lanes<T>] = {};
  std::memcpy(padded, from, count * sizeof(T));
  return hn::Load(d, padded);
#else
  return hn::MaskedLoad(hn::FirstN(d, count), d, from);
#endif
}

/// Transposes a square of one vector's width, by log₂(lanes) rounds of unzipping.
template <class T>
HWY_INLINE void transpose_square(const T* from, Index from_stride, T* to, Index to_stride) {
#if HWY_TARGET == HWY_SCALAR
  (void)from_stride, (void)to_stride;
  *to = *from;
#else
  const hn::ScalableTag<T> d;
  constexpr int n = lanes<T>;
  Vector<T> rows[n];
#pragma GCC unroll 16
  for (int i = 0; i < n; ++i) rows[i] = hn::LoadU(d, from + i * from_stride);
#pragma GCC unroll 4
  for (int round = 1; round < n; round *= 2) {
    Vector<T> next[n];
#pragma GCC unroll 8
    for (int i = 0; i < n / 2; ++i) {
      next[i] = hn::ConcatEven(d, rows[2 * i + 1], rows[2 * i]);
      next[n / 2 + i] = hn::ConcatOdd(d, rows[2 * i + 1], rows[2 * i]);
    }
#pragma GCC unroll 16
    for (int i = 0; i < n; ++i) rows[i] = next[i];
  }
#pragma GCC unroll 16
  for (int i = 0; i < n; ++i) hn::StoreU(rows[i], d, to + i * to_stride);
#endif
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
