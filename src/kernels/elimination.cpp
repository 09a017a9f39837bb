#include "kernels/elimination.hpp"

#include <numeric>

#include "kernels/blas.hpp"
#include "kernels/blas_symbols.hpp"

extern "C" {
void SKETCHMUL_BLAS(dpotrf_)(const char*, const int*, double*, const int*, int*, std::size_t);
void SKETCHMUL_BLAS(dtrsm_)(const char*, const char*, const char*, const char*, const int*,
                            const int*, const double*, const double*, const int*, double*,
                            const int*, std::size_t, std::size_t, std::size_t, std::size_t);
void SKETCHMUL_BLAS(dgetrf_)(const int*, const int*, double*, const int*, int*, int*);
}

namespace sketchmul {

bool cholesky(MatrixView<double> matrix) {
  if (matrix.empty()) return true;
  const BlasCall call;
  const int n = blas_int(matrix.rows);
  const int stride = blas_int(matrix.row_stride);
  int status = 0;
  SKETCHMUL_BLAS(dpotrf_)("L", &n, matrix.data, &stride, &status, 1);
  return status == 0;
}

void solve_triangle(MatrixView<const double> u, MatrixView<double> x, bool transposed) {
  if (x.empty()) return;
  const BlasCall call;
  // BLAS sees the transpose of whatever has contiguous rows.
  const bool by_rows = x.col_stride == 1;
  if (by_rows) x = x.transposed();
  const int rows = blas_int(x.rows);
  const int cols = blas_int(x.cols);
  const int u_stride = blas_int(u.row_stride);
  const int x_stride = blas_int(x.col_stride);
  const double one = 1;
  SKETCHMUL_BLAS(dtrsm_)
  (by_rows ? "R" : "L", "L", by_rows == transposed ? "T" : "N", "N", &rows, &cols, &one, u.data,
   &u_stride, x.data, &x_stride, 1, 1, 1, 1);
}

std::vector<Index> pivot_columns(Matrix<double> matrix) {
  if (matrix.size() == 0) return {};
  const BlasCall call;
  const int m = blas_int(matrix.cols());
  const int n = blas_int(matrix.rows());
  std::vector<int> swaps(std::min(m, n));
  int status = 0;  // A zero pivot is no failure here: any column is then as good as another.
  SKETCHMUL_BLAS(dgetrf_)(&m, &n, matrix.data(), &m, swaps.data(), &status);
  std::vector<Index> order(m);
  std::iota(order.begin(), order.end(), 0);
  for (std::size_t i = 0; i < swaps.size(); ++i) std::swap(order[i], order[swaps[i] - 1]);
  order.resize(swaps.size());
  return order;
}

}  // namespace sketchmul
