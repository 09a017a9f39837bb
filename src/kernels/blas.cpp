#include "kernels/blas.hpp"

#include <optional>

#include "kernels/blas_symbols.hpp"

// The Fortran interface, which every BLAS has and which needs no vendor's header. It reads a
// row-major matrix as its transpose. Trailing sizes are the lengths of the strings.
template <class T>
using FortranGemv = void(const char*, const int*, const int*, const T*, const T*, const int*,
                         const T*, const int*, const T*, T*, const int*, std::size_t);
template <class T>
using FortranGemm = void(const char*, const char*, const int*, const int*, const int*, const T*,
                         const T*, const int*, const T*, const int*, const T*, T*, const int*,
                         std::size_t, std::size_t);
template <class T>
using FortranSyrk = void(const char*, const char*, const int*, const int*, const T*, const T*,
                         const int*, const T*, T*, const int*, std::size_t, std::size_t);

extern "C" {
FortranGemv<float> SKETCHMUL_BLAS(sgemv_);
FortranGemv<double> SKETCHMUL_BLAS(dgemv_);
FortranGemm<float> SKETCHMUL_BLAS(sgemm_);
FortranGemm<double> SKETCHMUL_BLAS(dgemm_);
FortranSyrk<float> SKETCHMUL_BLAS(ssyrk_);
FortranSyrk<double> SKETCHMUL_BLAS(dsyrk_);
}

namespace sketchmul {
namespace {

struct BlasLayout {
  bool row_major;
  int leading;

  /// The flags that make Fortran see the matrix itself, and its transpose.
  const char* as_is() const { return row_major ? "T" : "N"; }
  const char* transposed() const { return row_major ? "N" : "T"; }
};

template <class T>
std::optional<int> row_major_leading(MatrixView<const T> view) {
  const Index leading = view.rows <= 1 ? std::max<Index>(view.cols, 1) : view.row_stride;
  const bool contiguous_rows = view.col_stride == 1 || view.cols <= 1;
  if (!contiguous_rows || leading < std::max<Index>(view.cols, 1) || !fits_blas_int(leading)) {
    return std::nullopt;
  }
  return static_cast<int>(leading);
}

template <class T>
std::optional<BlasLayout> layout_of(MatrixView<const T> view) {
  if (const auto leading = row_major_leading(view)) return BlasLayout{true, *leading};
  if (const auto leading = row_major_leading(view.transposed())) {
    return BlasLayout{false, *leading};
  }
  return std::nullopt;
}

/// A view as BLAS takes it, copied if its strides need that.
template <class T>
struct BlasOperand {
  explicit BlasOperand(MatrixView<const T> from) : view(from) {
    if (!layout_of(view)) {
      copy = Matrix<T>(from);
      view = copy.view();
    }
    layout = layout_of(view).value();
  }

  MatrixView<const T> view;
  Matrix<T> copy;
  BlasLayout layout{};
};

/// y = alpha·a·x + beta·y for columns x and y with positive strides.
template <class T>
void gemv(MatrixView<T> y, const BlasOperand<T>& a, MatrixView<const T> x, T alpha, T beta) {
  const MatrixView<const T> stored = a.layout.row_major ? a.view.transposed() : a.view;
  // Some versions scale y by a zero beta, which would keep a NaN of uninitialised memory.
  if (beta == 0 && y.row_stride == 1) {
    std::fill_n(y.data, y.rows, T{0});
  } else if (beta == 0) {
    for (Index i = 0; i < y.rows; ++i) y(i, 0) = 0;
  }
  const int rows = blas_int(stored.rows);
  const int cols = blas_int(stored.cols);
  const int x_stride = x.rows > 1 ? blas_int(x.row_stride) : 1;
  const int y_stride = y.rows > 1 ? blas_int(y.row_stride) : 1;
  by_precision<T>(SKETCHMUL_BLAS(sgemv_), SKETCHMUL_BLAS(dgemv_))(
      a.layout.as_is(), &rows, &cols, &alpha, stored.data, &a.layout.leading, x.data, &x_stride,
      &beta, y.data, &y_stride, 1);
}

}  // namespace

template <class T>
bool blas_compatible(MatrixView<const T> view) {
  return layout_of(view).has_value();
}

template <class T>
void gemm(MatrixView<T> c, ConstView<T> a, ConstView<T> b, double alpha, double beta) {
  if (!c.empty()) gemm(BlasCall(), c, a, b, alpha, beta);
}

template <class T>
void gemm(const BlasCall& turn, MatrixView<T> c, ConstView<T> a, ConstView<T> b, double alpha,
          double beta) {
  if (c.empty()) return;
  const BlasLayout out = layout_of<T>(c).value();
  if (c.cols > 1 && (c.rows == 1 || !out.row_major)) {
    return gemm(turn, c.transposed(), b.transposed(), a.transposed(), alpha, beta);
  }
  const BlasOperand<T> left(a);
  const BlasOperand<T> right(b);
  const auto product_factor = static_cast<T>(alpha);
  const auto old_factor = static_cast<T>(beta);
  if (c.cols == 1 && a.cols > 0) return gemv(c, left, right.view, product_factor, old_factor);
  const int rows = blas_int(c.rows);
  const int cols = blas_int(c.cols);
  const int terms = blas_int(a.cols);
  // cᵀ = bᵀ·aᵀ
  by_precision<T>(SKETCHMUL_BLAS(sgemm_), SKETCHMUL_BLAS(dgemm_))(
      right.layout.transposed(), left.layout.transposed(), &cols, &rows, &terms, &product_factor,
      right.view.data, &right.layout.leading, left.view.data, &left.layout.leading, &old_factor,
      c.data, &out.leading, 1, 1);
}

template <class T>
void syrk(MatrixView<T> c, ConstView<T> x, double alpha, double beta) {
  if (c.empty()) return;
  const BlasOperand<T> left(x.transposed());
  const auto product_factor = static_cast<T>(alpha);
  const auto old_factor = static_cast<T>(beta);
  const int size = blas_int(c.rows);
  const int terms = blas_int(x.rows);
  const int leading = row_major_leading<T>(c).value();
  const BlasCall call;
  by_precision<T>(SKETCHMUL_BLAS(ssyrk_), SKETCHMUL_BLAS(dsyrk_))(
      "L", left.layout.as_is(), &size, &terms, &product_factor, left.view.data,
      &left.layout.leading, &old_factor, c.data, &leading, 1, 1);
}

SKETCHMUL_INSTANTIATE(blas_compatible);
template void gemm(MatrixView<float>, ConstView<float>, ConstView<float>, double, double);
template void gemm(MatrixView<double>, ConstView<double>, ConstView<double>, double, double);
template void gemm(const BlasCall&, MatrixView<float>, ConstView<float>, ConstView<float>, double,
                   double);
template void gemm(const BlasCall&, MatrixView<double>, ConstView<double>, ConstView<double>,
                   double, double);
SKETCHMUL_INSTANTIATE(syrk);

}  // namespace sketchmul
