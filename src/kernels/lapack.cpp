#include "kernels/lapack.hpp"

#include <fmt/format.h>

#include <numeric>

#include "kernels/blas.hpp"
#include "kernels/blas_symbols.hpp"

// The Fortran interface, which every LAPACK has. Trailing sizes are the lengths of the strings.
extern "C" {
void SKETCHMUL_BLAS(dpotrf_)(const char*, const int*, double*, const int*, int*, std::size_t);
void SKETCHMUL_BLAS(dtrsm_)(const char*, const char*, const char*, const char*, const int*,
                            const int*, const double*, const double*, const int*, double*,
                            const int*, std::size_t, std::size_t, std::size_t, std::size_t);
void SKETCHMUL_BLAS(dgetrf_)(const int*, const int*, double*, const int*, int*, int*);
void SKETCHMUL_BLAS(sgeqrt3_)(const int*, const int*, float*, const int*, float*, const int*, int*);
void SKETCHMUL_BLAS(dgeqrt3_)(const int*, const int*, double*, const int*, double*, const int*,
                              int*);
void SKETCHMUL_BLAS(dsyevd_)(const char*, const char*, const int*, double*, const int*, double*,
                             double*, const int*, int*, const int*, int*, std::size_t, std::size_t);
void SKETCHMUL_BLAS(dgesdd_)(const char*, const int*, const int*, double*, const int*, double*,
                             double*, const int*, double*, const int*, double*, const int*, int*,
                             int*, std::size_t);
void SKETCHMUL_BLAS(dtrtri_)(const char*, const char*, const int*, double*, const int*, int*,
                             std::size_t, std::size_t);
void SKETCHMUL_BLAS(dtpqrt_)(const int*, const int*, const int*, const int*, double*, const int*,
                             double*, const int*, double*, const int*, double*, int*);
void SKETCHMUL_BLAS(dtpmqrt_)(const char*, const char*, const int*, const int*, const int*,
                              const int*, const int*, const double*, const int*, const double*,
                              const int*, double*, const int*, double*, const int*, double*, int*,
                              std::size_t, std::size_t);
}

namespace sketchmul {
namespace {

void check_status(int status, const char* routine) {
  if (status != 0) throw Error(fmt::format("LAPACK's {} failed with status {}", routine, status));
}

}  // namespace

template <class T>
void orthonormalize_rows(MatrixView<T> rows) {
  if (rows.empty()) return;
  const BlasCall call;
  // Recursive Householder QR of the transpose: Q = I − V·T·Vᵀ. It runs at the speed of a product
  // where the blocked routine, on a thin matrix, runs at that of memory.
  Matrix<T> reflectors(rows);
  Matrix<T> triangle = Matrix<T>::zeros(rows.rows, rows.rows);
  const int length = blas_int(rows.cols);
  const int count = blas_int(rows.rows);
  int status = 0;
  by_precision<T>(SKETCHMUL_BLAS(sgeqrt3_), SKETCHMUL_BLAS(dgeqrt3_))(
      &length, &count, reflectors.data(), &length, triangle.data(), &count, &status);
  check_status(status, "geqrt3");
  for (Index i = 0; i < count; ++i) {
    std::fill_n(&reflectors(i, 0), i, T{0});
    reflectors(i, i) = 1;
    std::fill_n(&triangle(i, 0) + i + 1, count - i - 1, T{0});
  }
  const Matrix<T> mix =
      multiplied<T>(reflectors.view().block(0, 0, count, count).transposed(), triangle.view());
  gemm(rows, mix.view(), reflectors.view(), -1);
  for (Index i = 0; i < count; ++i) rows(i, i) += 1;
}

Eigensystem symmetric_eigensystem(MatrixView<const double> matrix) {
  const Index size = matrix.rows;
  Eigensystem result{std::vector<double>(size), Matrix<double>(matrix)};
  if (size == 0) return result;
  const BlasCall call;
  const int n = blas_int(size);
  const int work_size = blas_int(1 + 70 * size + 2 * size * size);
  const int index_size = blas_int(3 + 5 * size);
  Matrix<double> work(1, work_size);
  std::vector<int> indices(index_size);
  int status = 0;
  SKETCHMUL_BLAS(dsyevd_)
  ("V", "L", &n, result.vectors.data(), &n, result.values.data(), work.data(), &work_size,
   indices.data(), &index_size, &status, 1, 1);
  check_status(status, "syevd");
  std::ranges::reverse(result.values);
  result.vectors =
      Matrix<double>(MatrixView<double>{&result.vectors(size - 1, 0), size, size, -size});
  return result;
}

SingularSystem singular_system(MatrixView<const double> matrix) {
  const Index count = std::min(matrix.rows, matrix.cols);
  SingularSystem result{Matrix<double>(matrix.rows, count), std::vector<double>(count),
                        Matrix<double>(count, matrix.cols)};
  if (count == 0) return result;
  const BlasCall call;
  // LAPACK sees the transpose, so its left vectors are our right ones.
  Matrix<double> entries(matrix);
  const int m = blas_int(matrix.cols);
  const int n = blas_int(matrix.rows);
  const int k = blas_int(count);
  std::vector<int> indices(8 * count);
  const auto decompose = [&](double* work, int work_size) {
    int status = 0;
    SKETCHMUL_BLAS(dgesdd_)
    ("S", &m, &n, entries.data(), &m, result.values.data(), result.right.data(), &m,
     result.left.data(), &k, work, &work_size, indices.data(), &status, 1);
    check_status(status, "gesdd");
  };
  double wanted = 0;
  decompose(&wanted, -1);
  Matrix<double> work(1, static_cast<Index>(wanted));
  decompose(work.data(), blas_int(work.size()));
  return result;
}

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

bool invert_triangle(MatrixView<double> triangle) {
  if (triangle.empty()) return true;
  const BlasCall call;
  const int n = blas_int(triangle.rows);
  const int leading = blas_int(triangle.row_stride);
  int status = 0;
  SKETCHMUL_BLAS(dtrtri_)("L", "N", &n, triangle.data, &leading, &status, 1, 1);
  check_status(std::min(status, 0), "trtri");
  return status == 0;
}

StackedReflections::StackedReflections(MatrixView<double> triangle, MatrixView<double> block)
    : vectors_(block), mix_(block.cols, block.cols) {
  const BlasCall call;
  const int m = blas_int(block.rows);
  const int n = blas_int(block.cols);
  const int top_leading = blas_int(triangle.col_stride);
  const int leading = blas_int(block.col_stride);
  const int trapezoid = 0;
  Matrix<double> work(n, n);
  int status = 0;
  SKETCHMUL_BLAS(dtpqrt_)
  (&m, &n, &trapezoid, &n, triangle.data, &top_leading, block.data, &leading, mix_.data(), &n,
   work.data(), &status);
  check_status(status, "tpqrt");
}

void StackedReflections::apply(MatrixView<double> top, MatrixView<double> bottom) const {
  const BlasCall call;
  const int m = blas_int(bottom.rows);
  const int n = blas_int(bottom.cols);
  const int k = blas_int(vectors_.cols);
  const int vector_leading = blas_int(vectors_.col_stride);
  const int top_leading = blas_int(top.col_stride);
  const int leading = blas_int(bottom.col_stride);
  const int trapezoid = 0;
  Matrix<double> work(n, k);
  int status = 0;
  SKETCHMUL_BLAS(dtpmqrt_)
  ("L", "T", &m, &n, &k, &trapezoid, &k, vectors_.data, &vector_leading, mix_.data(), &k, top.data,
   &top_leading, bottom.data, &leading, work.data(), &status, 1, 1);
  check_status(status, "tpmqrt");
}

SKETCHMUL_INSTANTIATE(orthonormalize_rows);

}  // namespace sketchmul
