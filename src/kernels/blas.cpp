#include "kernels/blas.hpp"

#include <cblas.h>
#include <pthread.h>

#include <mutex>
#include <optional>

#include "kernels/blas_symbols.hpp"

namespace sketchmul {
namespace {

#ifdef OPENBLAS_VERSION
int blas_threads() {
  return SKETCHMUL_BLAS(openblas_get_num_threads)();
}
void set_blas_threads(int count) {
  SKETCHMUL_BLAS(openblas_set_num_threads)(count);
}
#else
// Other libraries run serially inside an OpenMP region by themselves.
int blas_threads() {
  return 1;
}
void set_blas_threads(int /*count*/) {}
#endif

struct SerialState {
  std::mutex mutex;
  int holders = 0;
  int saved_threads = 1;
};

SerialState& serial_state() {
  static SerialState state;
  // A fork must not leave the child a mutex that a vanished thread holds.
  [[maybe_unused]] static const int registered = pthread_atfork(
      [] { state.mutex.lock(); }, [] { state.mutex.unlock(); }, [] { state.mutex.unlock(); });
  return state;
}

struct BlasLayout {
  CBLAS_TRANSPOSE transpose;
  int leading;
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
  if (const auto leading = row_major_leading(view)) return BlasLayout{CblasNoTrans, *leading};
  if (const auto leading = row_major_leading(view.transposed())) {
    return BlasLayout{CblasTrans, *leading};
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
  const MatrixView<const T> stored =
      a.layout.transpose == CblasTrans ? a.view.transposed() : a.view;
  // Some versions scale y by a zero beta, which would keep a NaN of uninitialised memory.
  if (beta == 0) {
    for (Index i = 0; i < y.rows; ++i) y(i, 0) = 0;
  }
  by_precision<T>(SKETCHMUL_BLAS(cblas_sgemv), SKETCHMUL_BLAS(cblas_dgemv))(
      CblasRowMajor, a.layout.transpose, blas_int(stored.rows), blas_int(stored.cols), alpha,
      stored.data, a.layout.leading, x.data, x.rows > 1 ? blas_int(x.row_stride) : 1, beta, y.data,
      y.rows > 1 ? blas_int(y.row_stride) : 1);
}

}  // namespace

SerialBlas::SerialBlas() {
  SerialState& state = serial_state();
  const std::lock_guard lock(state.mutex);
  if (state.holders++ > 0) return;
  state.saved_threads = blas_threads();
  if (state.saved_threads != 1) set_blas_threads(1);
}

SerialBlas::~SerialBlas() {
  SerialState& state = serial_state();
  const std::lock_guard lock(state.mutex);
  if (--state.holders == 0 && state.saved_threads != 1) set_blas_threads(state.saved_threads);
}

template <class T>
bool blas_compatible(MatrixView<const T> view) {
  return layout_of(view).has_value();
}

template <class T>
void gemm(MatrixView<T> c, ConstView<T> a, ConstView<T> b, double alpha, double beta) {
  if (c.empty()) return;
  const BlasLayout out = layout_of<T>(c).value();
  if (c.cols > 1 && (c.rows == 1 || out.transpose == CblasTrans)) {
    return gemm(c.transposed(), b.transposed(), a.transposed(), alpha, beta);
  }
  const SerialBlas serial;
  const BlasOperand<T> left(a);
  const BlasOperand<T> right(b);
  if (c.cols == 1 && a.cols > 0) {
    return gemv(c, left, right.view, static_cast<T>(alpha), static_cast<T>(beta));
  }
  by_precision<T>(SKETCHMUL_BLAS(cblas_sgemm), SKETCHMUL_BLAS(cblas_dgemm))(
      CblasRowMajor, left.layout.transpose, right.layout.transpose, blas_int(c.rows),
      blas_int(c.cols), blas_int(a.cols), static_cast<T>(alpha), left.view.data,
      left.layout.leading, right.view.data, right.layout.leading, static_cast<T>(beta), c.data,
      out.leading);
}

template <class T>
void syrk(MatrixView<T> c, ConstView<T> x, double alpha, double beta) {
  if (c.empty()) return;
  const SerialBlas serial;
  const BlasOperand<T> left(x.transposed());
  by_precision<T>(SKETCHMUL_BLAS(cblas_ssyrk), SKETCHMUL_BLAS(cblas_dsyrk))(
      CblasRowMajor, CblasUpper, left.layout.transpose, blas_int(c.rows), blas_int(x.rows),
      static_cast<T>(alpha), left.view.data, left.layout.leading, static_cast<T>(beta), c.data,
      row_major_leading<T>(c).value());
}

template bool blas_compatible(MatrixView<const float>);
template bool blas_compatible(MatrixView<const double>);
template void gemm(MatrixView<float>, ConstView<float>, ConstView<float>, double, double);
template void gemm(MatrixView<double>, ConstView<double>, ConstView<double>, double, double);
template void syrk(MatrixView<float>, ConstView<float>, double, double);
template void syrk(MatrixView<double>, ConstView<double>, double, double);

}  // namespace sketchmul
