// What the products of packed panels share. Highway compiles this once for each instruction set.
#if defined(SKETCHMUL_PACKED_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef SKETCHMUL_PACKED_INL
#undef SKETCHMUL_PACKED_INL
#else
#define SKETCHMUL_PACKED_INL
#endif

#include "kernels/packed_panel.hpp"
#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// For tiles at an edge or on the diagonal. Row i starts at column i + `shear`, or at 0.
template <class T, class Sum>
HWY_NOINLINE void add_part(MatrixView<const Sum> sums, T* out, Index stride, Index shear, T alpha,
                           T beta) {
  for (Index i = 0; i < sums.rows; ++i, out += stride) {
    for (Index j = std::max<Index>(i + shear, 0); j < sums.cols; ++j) {
      out[j] = beta == 0 ? alpha * sums(i, j) : alpha * sums(i, j) + beta * out[j];
    }
  }
}

/// Adds a tile to the target, `top` and `left` entries from its corner. A whole one is `Width`
/// wide.
template <Index Width, class T, class Sum>
HWY_INLINE void add_tile(MatrixView<const Sum> sums, const PackedTarget<T>& target, Index top,
                         Index left) {
  const hn::ScalableTag<T> d;
  const auto alpha = static_cast<T>(target.alpha);
  const auto beta = static_cast<T>(target.beta);
  const Index stride = target.out.row_stride;
  const Index shear = target.upper_only ? target.top + top - target.left - left : -sums.rows;
  T* out = target.out.data + top * stride + left;
  if (sums.cols < Width || shear + sums.rows > 1)
    return add_part(sums, out, stride, shear, alpha, beta);
  const bool assigns = beta == 0;
  for (Index i = 0; i < sums.rows; ++i, out += stride) {
#pragma GCC unroll 6
    for (Index j = 0; j < Width; j += lanes<T>) {
      const auto sum = hn::Mul(hn::Set(d, alpha), load_as<T>(sums.data + i * Width + j));
      hn::StoreU(assigns ? sum : hn::MulAdd(hn::Set(d, beta), hn::LoadU(d, out + j), sum), d,
                 out + j);
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
