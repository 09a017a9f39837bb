#pragma once

#include <limits>
#include <span>

#include "core/context.hpp"
#include "core/random.hpp"
#include "engine/multiply.hpp"
#include "kernels/lapack.hpp"

// Threaded steps on the thin matrices of a factorisation.
namespace sketchmul {

/// a·b as a new matrix.
template <class T = double>
Matrix<T> times(Context& context, ConstView<T> a, ConstView<T> b) {
  Matrix<T> product(a.rows, b.cols);
  multiply<T>(context, a, b, product.view());
  return product;
}

/// xᵀ·x.
Matrix<double> gram_of(Context& context, MatrixView<const double> x);

/// The Frobenius norm of a matrix with contiguous rows, whatever its scale.
double norm_of(MatrixView<const double> matrix);

/// At least ‖rows‖₂, and within a thousandth of it, for a few contiguous rows.
double spectral_norm(MatrixView<const double> rows);

/// `cholesky` for a large matrix. It may write below the diagonal.
bool cholesky(Context& context, MatrixView<double> matrix);

/// The norm of each column.
std::vector<double> column_norms(MatrixView<const double> matrix);

/// Multiplies row i by factors[i].
void scale_rows(MatrixView<double> matrix, std::span<const double> factors);

Matrix<double> normal_matrix(const RandomStream& stream, Index rows, Index cols);

/// The upper triangle W = R⁻¹ of a Gram matrix RᵀR, which makes its vectors orthonormal.
struct InverseCholesky {
  Matrix<double> w;
  /// How much W magnifies the relative errors of the Gram matrix: the trace of its inverse once it
  /// is scaled to a unit diagonal. Infinite if there is no W.
  double growth = std::numeric_limits<double>::infinity();

  /// Whether the vectors come out orthonormal to within two digits of the working precision.
  bool accurate() const { return growth <= static_cast<double>(w.rows()) + 100; }
};

/// A diagonal entry up to `floor` is taken to have underflowed.
InverseCholesky inverse_cholesky(MatrixView<const double> gram, double floor = 1e-280);

/// `singular_system`, at the speed of a product if the rows are few and far from dependent.
SingularSystem wide_singular_system(Context& context, MatrixView<const double> rows);

}  // namespace sketchmul
