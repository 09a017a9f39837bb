#pragma once

#include <vector>

#include "core/range.hpp"

// Small factorisations, on the calling thread. Input must be finite.
namespace sketchmul {

/// Replaces the rows, no more of them than columns, by orthonormal ones such that the first j span
/// at least what the first j did. The view must have contiguous rows.
template <class T>
void orthonormalize_rows(MatrixView<T> rows);

struct Eigensystem {
  std::vector<double> values;  ///< Largest first.
  Matrix<double> vectors;      ///< One in each row.
};

/// Reads the upper triangle of a symmetric matrix.
Eigensystem symmetric_eigensystem(MatrixView<const double> matrix);

/// matrix = left·diag(values)·right, with as many values as the shorter side.
struct SingularSystem {
  Matrix<double> left;         ///< One vector in each column.
  std::vector<double> values;  ///< Largest first.
  Matrix<double> right;        ///< One vector in each row.

  Index count_above(double least) const {
    return std::ranges::count_if(values, [&](double value) { return value > least; });
  }
};

SingularSystem singular_system(MatrixView<const double> matrix);

/// Replaces the upper triangle of a symmetric matrix G by R, with RᵀR = G. Returns false if G is
/// not positive definite.
bool cholesky(MatrixView<double> matrix);

/// Replaces X by U⁻¹·X or, if `transposed`, by U⁻ᵀ·X, for an upper triangle with contiguous rows.
void solve_triangle(MatrixView<const double> u, MatrixView<double> x, bool transposed);

/// The distinct columns on which elimination with partial pivoting settles, one for each row in
/// turn, for as long as there are columns.
std::vector<Index> pivot_columns(Matrix<double> matrix);

/// Inverts an upper triangle with contiguous rows in place. Returns false if it is singular.
bool invert_triangle(MatrixView<double> triangle);

/// The Householder reflections that fold a block into the upper triangle above it. Every view has
/// contiguous columns.
class StackedReflections {
 public:
  /// Replaces `triangle` by the triangular factor of the stack. `block` is overwritten, and
  /// borrowed for as long as this object is used.
  StackedReflections(MatrixView<double> triangle, MatrixView<double> block);

  /// Reflects further columns of the stack in the same way.
  void apply(MatrixView<double> top, MatrixView<double> bottom) const;

 private:
  MatrixView<const double> vectors_;
  Matrix<double> mix_;
};

}  // namespace sketchmul
