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

/// The product of one strip of each side.
template <class Sum>
struct alignas(64) StripSums {
  static constexpr Index rows = 8;
  static constexpr Index cols = 192 / sizeof(Sum);
  Sum at[rows][cols];
};

template <class T, class Sum>
HWY_INLINE void add_whole(const StripSums<Sum>& sums, T* out, Index stride, T alpha, T beta) {
  const hn::ScalableTag<T> d;
  for (Index i = 0; i < sums.rows; ++i, out += stride) {
#pragma GCC unroll 6
    for (Index j = 0; j < sums.cols; j += lanes<T>) {
      const auto sum = hn::Mul(hn::Set(d, alpha), load_as<T>(&sums.at[i][j]));
      hn::StoreU(beta == 0 ? sum : hn::MulAdd(hn::Set(d, beta), hn::LoadU(d, out + j), sum), d,
                 out + j);
    }
  }
}

/// For strips at an edge or on the diagonal. Row i starts at column i + `shear`, or at 0.
template <class T, class Sum>
HWY_NOINLINE void add_part(const StripSums<Sum>& sums, MatrixView<T> out, Index shear, T alpha,
                           T beta) {
  for (Index i = 0; i < out.rows; ++i) {
    T* const row = out.row(i);
    for (Index j = std::max<Index>(i + shear, 0); j < out.cols; ++j) {
      row[j] = beta == 0 ? alpha * sums.at[i][j] : alpha * sums.at[i][j] + beta * row[j];
    }
  }
}

/// Calls product(left strip, right strip, sums) for each pair of strips in the target, and adds the
/// sums to it. The target's right strips should fit in the second-level cache.
template <class Sum, class T, class Product>
HWY_INLINE void for_each_strip_pair(const PackedTarget<T>& target, Product product) {
  StripSums<Sum> sums;
  const Range rows{0, target.out.rows};
  const Range cols{0, target.out.cols};
  const auto alpha = static_cast<T>(target.alpha);
  const auto beta = static_cast<T>(target.beta);
  for (Index i = 0; i < rows.pieces(sums.rows); ++i) {
    for (Index j = 0; j < cols.pieces(sums.cols); ++j) {
      const Range down = rows.piece(i, sums.rows);
      const Range across = cols.piece(j, sums.cols);
      const Index shear =
          target.upper_only ? target.top + down.first - target.left - across.first : -sums.rows;
      if (shear >= across.count) continue;
      const MatrixView<T> out =
          target.out.block(down.first, across.first, down.count, across.count);
      for (Index r = 0; r < out.rows; ++r) {
        for (Index c = 0; c < out.cols; c += 64 / sizeof(T)) __builtin_prefetch(&out(r, c), 1, 2);
        __builtin_prefetch(&out(r, out.cols - 1), 1, 2);
      }
      product(target.top / sums.rows + i, target.left / sums.cols + j, sums);
      if (out.rows == sums.rows && out.cols == sums.cols && shear + sums.rows <= 1) {
        add_whole(sums, out.data, out.row_stride, alpha, beta);
      } else {
        add_part(sums, out, shear, alpha, beta);
      }
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
