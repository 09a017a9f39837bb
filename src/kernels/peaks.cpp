#include "kernels/peaks.hpp"

#include "kernels/dispatch.hpp"
#include "kernels/load.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/peaks.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

template <class T>
void find_peaks_kernel(MatrixView<const T> rows, const T* scales, T* peaks) {
  const hn::ScalableTag<T> d;
  for (Index i = 0; i < rows.rows; ++i) {
    const T* const row = rows.row(i);
    // Two in turn, so that neither waits for the last.
    auto peak = hn::Zero(d);
    auto other = peak;
    for (Index j = 0; j < rows.cols; j += lanes<T>) {
      const auto next =
          hn::Max(other, hn::Abs(hn::Mul(hn::LoadU(d, row + j), hn::LoadU(d, scales + j))));
      other = peak;
      peak = next;
    }
    peaks[i] = hn::GetLane(hn::MaxOfLanes(d, hn::Max(peak, other)));
  }
}

/// Adds sums in T to those in float64, with `lost` for each column in which something was `seen`.
template <class T>
HWY_INLINE void carry_sums(Vector<T> sums, Vector<T> seen, Index rows, Index cols, double* to) {
  const hn::ScalableTag<T> d;
  const auto lost = hn::Set(d, static_cast<T>(rows) * std::numeric_limits<T>::min());
  HWY_ALIGN T found[lanes<T>];
  hn::Store(hn::Add(sums, hn::IfThenZeroElse(hn::Eq(seen, hn::Zero(d)), lost)), d, found);
#pragma omp simd
  for (Index k = 0; k < std::min(lanes<T>, cols); ++k) to[k] += found[k];
}

/// The fourths, or else the squares, of so many vectors of columns from `first` on.
template <bool Fourths, int Vectors, class T>
HWY_INLINE void add_powers(MatrixView<const T> rows, Index first, const T* scales, const T* factors,
                           double* sums) {
  const hn::ScalableTag<T> d;
  Vector<T> totals[Vectors];
  Vector<T> seen[Vectors];
#pragma GCC unroll 4
  for (int v = 0; v < Vectors; ++v) totals[v] = seen[v] = hn::Zero(d);
  for (Index i = 0; i < rows.rows; ++i) {
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) {
      const Index j = first + v * lanes<T>;
      auto x =
          Vectors > 1 ? hn::LoadU(d, rows.row(i) + j) : load_up_to(rows.row(i) + j, rows.cols - j);
      seen[v] = hn::Or(seen[v], x);
      if constexpr (Fourths) {
        x = hn::Mul(x, hn::LoadU(d, scales + j));
        x = hn::Mul(hn::Mul(x, hn::Set(d, factors[i])), x);
      }
      totals[v] = hn::MulAdd(x, x, totals[v]);
    }
  }
#pragma GCC unroll 4
  for (int v = 0; v < Vectors; ++v) {
    const Index j = first + v * lanes<T>;
    carry_sums<T>(totals[v], seen[v], rows.rows, rows.cols - j, sums + j);
  }
}

template <bool Fourths, class T>
void add_column_powers_kernel(MatrixView<const T> rows, const T* scales, const T* factors,
                              double* sums) {
  constexpr Index height = 64;
  static_assert(height + 16 <= column_power_depth);
  Tile<T> staged;
  const Range all{0, rows.rows};
  for (Index b = 0; b < all.pieces(height); ++b) {
    const Range band = all.piece(b, height);
    MatrixView<const T> part = rows.row_range(band.first, band.count);
    if (part.col_stride != 1) {
      staged.reserve(band.count, part.cols);
      load<T>(part, staged.top(band.count));
      part = staged.top(band.count);
    }
    const T* const own = Fourths ? factors + band.first : nullptr;
    Index j = 0;
    for (; j + 4 * lanes<T> <= part.cols; j += 4 * lanes<T>)
      add_powers<Fourths, 4>(part, j, scales, own, sums);
    for (; j < part.cols; j += lanes<T>) add_powers<Fourths, 1>(part, j, scales, own, sums);
  }
}

/// `form_residuals` for so many rows. `totals` has a row of squares, and one that is zero only
/// where every number was.
template <int Rows, class T>
HWY_NOINLINE void form_group(MatrixView<const T> from, MatrixView<const T> map,
                             MatrixView<const T> y, const ResidualModel<T>& model, MatrixView<T> to,
                             T* peaks, MatrixView<T> totals) {
  const hn::ScalableTag<T> d;
  constexpr int vectors = lanes<T> < 16 ? 2 : 1;
  const MatrixView<const T> fit = model.fit.view();
  const T* const scales = model.scales.row(0);
  Vector<T> largest[Rows];
#pragma GCC unroll 4
  for (int r = 0; r < Rows; ++r) largest[r] = hn::Zero(d);
  for (Index first = 0; first < from.cols; first += vectors * lanes<T>) {
    Vector<T> x[vectors][Rows];
#pragma GCC unroll 2
    for (int v = 0; v < vectors; ++v) {
      const Index j = first + v * lanes<T>;
      auto squares = hn::Load(d, totals.row(0) + j);
      auto seen = hn::Load(d, totals.row(1) + j);
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) {
        if (v == 0) __builtin_prefetch(from.row(r) + Rows * from.row_stride + j, 0, 2);
        const auto shifted = hn::Sub(load_up_to(from.row(r) + j, std::max<Index>(from.cols - j, 0)),
                                     hn::Load(d, map.row(0) + j));
        x[v][r] = hn::MulAdd(shifted, hn::Load(d, map.row(1) + j), hn::Load(d, map.row(2) + j));
        squares = hn::MulAdd(x[v][r], x[v][r], squares);
        seen = hn::Or(seen, x[v][r]);
      }
      hn::Store(squares, d, totals.row(0) + j);
      hn::Store(seen, d, totals.row(1) + j);
    }
    for (Index l = 0; l < fit.rows; ++l) {
#pragma GCC unroll 8
      for (int i = 0; i < vectors * Rows; ++i) {
        const int v = i % vectors;
        const int r = i / vectors;
        x[v][r] = hn::NegMulAdd(hn::Set(d, y.row(r)[l]),
                                hn::Load(d, fit.row(l) + first + v * lanes<T>), x[v][r]);
      }
    }
#pragma GCC unroll 8
    for (int i = 0; i < vectors * Rows; ++i) {
      const Index j = first + i / Rows * lanes<T>;
      const auto residual = x[i / Rows][i % Rows];
      hn::StoreU(residual, d, to.row(i % Rows) + j);
      largest[i % Rows] =
          hn::Max(largest[i % Rows], hn::Abs(hn::Mul(residual, hn::Load(d, scales + j))));
    }
  }
#pragma GCC unroll 4
  for (int r = 0; r < Rows; ++r) peaks[r] = hn::GetLane(hn::MaxOfLanes(d, largest[r]));
}

template <class T>
void form_residuals_kernel(MatrixView<const T> from, MatrixView<const T> map, MatrixView<const T> y,
                           const ResidualModel<T>& model, MatrixView<T> to, T* peaks,
                           double* squares) {
  const hn::ScalableTag<T> d;
  Tile<T> totals(2, from.cols);
  totals.clear();
  for (Index i = 0, count = 0; i < from.rows; i += count) {
    count = i + 4 <= from.rows ? 4 : 1;
    (count == 4 ? form_group<4, T>
                : form_group<1, T>)(from.row_range(i, count), map, y.row_range(i, count), model,
                                    to.row_range(i, count), peaks + i, totals.view());
  }
  for (Index j = 0; squares != nullptr && j < from.cols; j += lanes<T>) {
    carry_sums<T>(hn::Load(d, totals.row(0) + j), hn::Load(d, totals.row(1) + j), from.rows,
                  from.cols - j, squares + j);
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void find_peaks(ConstView<T> rows, const T* scales, T* peaks) {
  SKETCHMUL_DISPATCH(find_peaks_kernel<T>)(rows, scales, peaks);
}

template <class T>
void form_residuals(ConstView<T> from, ConstView<T> map, ConstView<T> coordinates,
                    const ResidualModel<T>& model, MatrixView<T> to, T* peaks, double* squares) {
  SKETCHMUL_DISPATCH(form_residuals_kernel<T>)(from, map, coordinates, model, to, peaks, squares);
}

template <class T>
void add_column_squares(ConstView<T> rows, double* sums) {
  SKETCHMUL_DISPATCH(add_column_powers_kernel<false, T>)(rows, nullptr, nullptr, sums);
}

template <class T>
void add_column_fourths(ConstView<T> rows, const T* scales, const T* factors, double* sums) {
  SKETCHMUL_DISPATCH(add_column_powers_kernel<true, T>)(rows, scales, factors, sums);
}

SKETCHMUL_INSTANTIATE(find_peaks);
SKETCHMUL_INSTANTIATE(form_residuals);
SKETCHMUL_INSTANTIATE(add_column_squares);
SKETCHMUL_INSTANTIATE(add_column_fourths);

}  // namespace sketchmul
#endif
