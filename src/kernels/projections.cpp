#include "kernels/projections.hpp"

#include <bit>

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/projections.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// A strip's rows lie too far apart for the processor to fetch them ahead by itself.
template <class T>
HWY_INLINE void prefetch_row_after(MatrixView<const T> rows, Index i) {
  constexpr Index distance = 6;
  if (i + distance >= rows.rows) return;
  const T* row = rows.row(i + distance);
  for (Index j = 0; j < rows.cols; j += 64 / sizeof(T)) __builtin_prefetch(row + j);
}

/// Scatters `Vectors` vectors of one row, of which the last may be short.
template <int Vectors, class T>
HWY_INLINE void scatter_vectors(T* sums, Index stride, const T* row, Index length,
                                const SignedColumn* entries, Index per_row, const T* factors) {
  const hn::ScalableTag<T> d;
  Vector<T> values[Vectors];
#pragma GCC unroll 2
  for (int v = 0; v < Vectors; ++v)
    values[v] = load_up_to(row + v * lanes<T>, length - v * lanes<T>);
  for (Index e = 0; e < per_row; ++e) {
    const auto factor = hn::Set(d, factors[entries[e] & 1U]);
    T* const first = sums + (entries[e] >> 1U) * stride;
#pragma GCC unroll 2
    for (int v = 0; v < Vectors; ++v) {
      T* const to = first + v * lanes<T>;
      hn::Store(hn::MulAdd(values[v], factor, hn::Load(d, to)), d, to);
    }
  }
}

template <class T>
void scatter_kernel(MatrixView<T> sums, MatrixView<const T> rows, const SignedColumn* entries,
                    Index per_row, T scale) {
  const T factors[2] = {scale, -scale};
  T* const first = sums.data;
  const Index stride = sums.row_stride;
  const MatrixView<const T> from = rows;  // A copy, which no store can be suspected of changing.
  for (Index i = 0; i < from.rows; ++i, entries += per_row) {
    prefetch_row_after(from, i);
    const T* const row = from.row(i);
    Index j = 0;
    for (; j + lanes<T> < from.cols; j += 2 * lanes<T>) {
      scatter_vectors<2>(first + j, stride, row + j, from.cols - j, entries, per_row, factors);
    }
    if (j < from.cols) {
      scatter_vectors<1>(first + j, stride, row + j, from.cols - j, entries, per_row, factors);
    }
  }
}

/// Joins the transforms of `Radix` equal parts of the block into that of the whole.
template <int Radix, class T>
void butterflies(MatrixView<T> block) {
  const hn::ScalableTag<T> d;
  const Index part = block.rows / Radix;
  for (Index i = 0; i < part; ++i) {
    for (Index j = 0; j < block.cols; j += lanes<T>) {
      Vector<T> v[Radix];
#pragma GCC unroll 8
      for (int r = 0; r < Radix; ++r) v[r] = hn::Load(d, block.row(i + r * part) + j);
#pragma GCC unroll 3
      for (int bit = 1; bit < Radix; bit *= 2) {
#pragma GCC unroll 8
        for (int r = 0; r < Radix; ++r) {
          if ((r & bit) != 0) continue;
          const auto difference = hn::Sub(v[r], v[r | bit]);
          v[r] = hn::Add(v[r], v[r | bit]);
          v[r | bit] = difference;
        }
      }
#pragma GCC unroll 8
      for (int r = 0; r < Radix; ++r) hn::Store(v[r], d, block.row(i + r * part) + j);
    }
  }
}

/// Fills the block with the transform of the scaled rows from `top` on, taking rows that do not
/// exist as zeros. It goes depth first, so that most rounds find their rows in cache.
template <class T>
void transform(MatrixView<T> block, const MatrixView<const T>& rows, Index top, const T* factors) {
  const hn::ScalableTag<T> d;
  if (block.rows > 8) {
    const Index part = block.rows / 8;
    for (Index i = 0; i < block.rows; i += part) {
      transform(block.row_range(i, part), rows, top + i, factors);
    }
    return butterflies<8>(block);
  }
  for (Index i = 0, from = top; i < block.rows; ++i, ++from) {
    const bool exists = from >= 0 && from < rows.rows;
    if (exists) prefetch_row_after(rows, from);
    for (Index j = 0; j < block.cols; j += lanes<T>) {
      const auto value =
          exists ? hn::Mul(load_up_to(rows.row(from) + j, rows.cols - j), hn::Set(d, factors[from]))
                 : hn::Zero(d);
      hn::Store(value, d, block.row(i) + j);
    }
  }
  if (block.rows == 8) butterflies<8>(block);
  if (block.rows == 4) butterflies<4>(block);
  if (block.rows == 2) butterflies<2>(block);
}

template <class T>
void hadamard_kernel(MatrixView<T> sums, MatrixView<const T> rows, Index first, const T* factors,
                     const std::uint64_t* picks, MatrixView<T> work) {
  const hn::ScalableTag<T> d;
  // The low bits of a pick choose a row of the block's transform, and the high bits its sign.
  const auto low_bits = static_cast<std::uint64_t>(work.rows - 1);
  const std::uint64_t block_start = static_cast<std::uint64_t>(first) & ~low_bits;
  transform(work, rows, static_cast<Index>(block_start) - first, factors);
  for (Index t = 0; t < sums.rows; ++t) {
    const T* from = work.row(static_cast<Index>(picks[t] & low_bits));
    const auto sign =
        hn::Set(d, static_cast<T>(1 - 2 * (std::popcount(picks[t] & block_start) & 1)));
    for (Index j = 0; j < sums.cols; j += lanes<T>) {
      T* to = sums.row(t) + j;
      hn::Store(hn::MulAdd(hn::Load(d, from + j), sign, hn::Load(d, to)), d, to);
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void scatter_rows(MatrixView<T> sums, ConstView<T> rows, const SignedColumn* entries, Index per_row,
                  T scale) {
  SKETCHMUL_DISPATCH(scatter_kernel<T>)(sums, rows, entries, per_row, scale);
}

template <class T>
void add_hadamard_rows(MatrixView<T> sums, ConstView<T> rows, Index first, const T* factors,
                       const std::uint64_t* picks, MatrixView<T> work) {
  SKETCHMUL_DISPATCH(hadamard_kernel<T>)(sums, rows, first, factors, picks, work);
}

SKETCHMUL_INSTANTIATE(scatter_rows);
SKETCHMUL_INSTANTIATE(add_hadamard_rows);

}  // namespace sketchmul
#endif
