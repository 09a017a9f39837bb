#pragma once

#include "core/range.hpp"
#include "kernels/blas_threads.hpp"

// Every routine here runs on the calling thread alone. Threads come from Context, so that there is
// one pool, `threads` is respected, and a long product can be cancelled between tiles.
namespace sketchmul {

/// Whether BLAS can read the view where it lies.
template <class T>
bool blas_compatible(MatrixView<const T> view);

/// c = alpha·a·b + beta·c. Views that BLAS cannot read are copied; c must be compatible.
template <class T>
void gemm(MatrixView<T> c, ConstView<T> a, ConstView<T> b, double alpha = 1, double beta = 0);

/// The same within a turn that the caller holds, which takes longer to get than a tiny product.
template <class T>
void gemm(const BlasCall& turn, MatrixView<T> c, ConstView<T> a, ConstView<T> b, double alpha = 1,
          double beta = 0);

/// The upper triangle of c = alpha·xᵀx + beta·c, for a row-major c.
template <class T>
void syrk(MatrixView<T> c, ConstView<T> x, double alpha = 1, double beta = 0);

/// a·b as a new matrix.
template <class T>
Matrix<T> multiplied(ConstView<T> a, ConstView<T> b) {
  Matrix<T> c(a.rows, b.cols);
  gemm(c.view(), a, b);
  return c;
}

}  // namespace sketchmul
