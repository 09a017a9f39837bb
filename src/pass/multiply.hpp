#pragma once

#include <functional>
#include <memory>

#include "pass/feed.hpp"

namespace sketchmul {

/// The arithmetic that multiplies panels. Each thread that works alone has its own.
template <class T>
class PanelKernel {
 public:
  virtual ~PanelKernel() = default;
  /// The panel starts at `first_term`, and lasts until the next call.
  virtual void prepare(Context& context, Panel<const T> panel, Index first_term) = 0;
  /// out = alpha·(that tile of the panel's product) + beta·out. Called by many threads at once.
  virtual void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                        int worker) = 0;
};

template <class T>
struct MultiplySettings {
  double alpha = 1;
  double beta = 0;
  /// BLAS in the working precision, if empty.
  std::function<std::unique_ptr<PanelKernel<T>>(const Context&)> make_kernel = {};
  Index panel_terms = 0;  ///< What suits the kernel; zero for BLAS.
  /// Sees each panel, and adds what it wants to totals that end up in `totals`, in a fixed order.
  std::function<void(Context&, Panel<const T>, MatrixView<double> totals)> watch = {};
  MatrixView<double> totals = {};
};

/// out = alpha·Σ terms + beta·out, for `out` with contiguous rows. Long sums are carried in
/// float64. Of a symmetric result only the upper triangle is defined: see `mirror_and_measure`.
template <class T>
void multiply(Context& context, const TermFeed<T>& feed, MatrixView<T> out,
              const MultiplySettings<T>& settings = {});

/// a·b for any views.
template <class T>
void multiply(Context& context, ConstView<T> a, ConstView<T> b, MatrixView<T> out, double alpha = 1,
              double beta = 0) {
  const TermFeed<T> feed{{a.cols, a.rows, b.cols}, {}, {a.transposed(), b}};
  multiply(context, feed, out, {alpha, beta});
}

/// The Frobenius norm, which is not finite only if an entry is not. A symmetric result first has
/// its upper triangle copied to the lower.
template <class T>
double mirror_and_measure(Context& context, MatrixView<T> result, bool symmetric);

}  // namespace sketchmul
