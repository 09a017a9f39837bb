#pragma once

#include <functional>
#include <optional>

#include "engine/panel_kernel.hpp"

namespace sketchmul {

template <class T>
struct MultiplySettings {
  double alpha = 1;
  double beta = 0;
  std::optional<Arithmetic> narrow = {};  ///< The working precision, if absent.
  std::uint64_t seed = 0;                 ///< Of stochastic rounding.
  /// Sees all terms, a few at a time and in cache, and adds what it wants to totals that end up in
  /// `totals`, in a fixed order. Each thread calls a copy of its own.
  std::function<void(Panel<const T>, MatrixView<double> totals)> watch = {};
  MatrixView<double> totals = {};
};

/// Calls visit(rows) in parallel, on bands of a matrix that fit in cache.
template <class Visit>
void for_each_band(Context& context, Index rows, Index cols, Visit visit) {
  const Range all{0, rows};
  const Index height = round_up(ceil_div(Index{1} << 14U, std::max<Index>(cols, 1)), 24);
  context.for_each(all.pieces(height),
                   [&](Index task, int /*worker*/) { visit(all.piece(task, height)); });
}

/// out = alpha·Σ terms + beta·out, for `out` with contiguous rows. Long sums are carried in
/// float64. Of a symmetric result only the upper triangle is defined: see `mirror_and_measure`.
/// Returns the `RoundingRow`s if the terms were rounded to integers.
template <class T>
Matrix<double> multiply(Context& context, const PanelLoader<T>& loader, MatrixView<T> out,
                        const MultiplySettings<T>& settings = {});

/// a·b for any views.
template <class T>
void multiply(Context& context, ConstView<T> a, ConstView<T> b, MatrixView<T> out, double alpha = 1,
              double beta = 0) {
  const PanelLoader<T> loader{{a.cols, a.rows, b.cols}, {}, {a.transposed(), b}};
  multiply(context, loader, out, {alpha, beta});
}

/// The Frobenius norm, which is not finite only if an entry is not. A symmetric result first has
/// its upper triangle copied to the lower.
template <class T>
double mirror_and_measure(Context& context, MatrixView<T> result, bool symmetric);

}  // namespace sketchmul
