#include "kernels/elimination.hpp"

#include <numeric>

#include "kernels/blas.hpp"
#include "kernels/blas_symbols.hpp"

extern "C" {
void SKETCHMUL_BLAS(dpotrf_)(const char*, const int*, double*, const int*, int*, std::size_t);
void SKETCHMUL_BLAS(dgetrf_)(const int*, const int*, double*, const int*, int*, int*);
}

namespace sketchmul {

bool cholesky(Matrix<double>& matrix) {
  if (matrix.size() == 0) return true;
  const BlasCall call;
  const int n = blas_int(matrix.rows());
  int status = 0;
  SKETCHMUL_BLAS(dpotrf_)("L", &n, matrix.data(), &n, &status, 1);
  return status == 0;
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
