#pragma once

#include <vector>

#include "core/range.hpp"

// LAPACK's eliminations, on the calling thread. Input must be finite.
namespace sketchmul {

/// Replaces the upper triangle of a symmetric matrix G by R, with RᵀR = G. Returns false if G is
/// not positive definite.
bool cholesky(MatrixView<double> matrix);

/// Replaces X by U⁻¹·X or, if `transposed`, by U⁻ᵀ·X, for an upper triangle with contiguous rows.
void solve_triangle(MatrixView<const double> u, MatrixView<double> x, bool transposed);

/// The distinct columns on which elimination with partial pivoting settles, one for each row in
/// turn, for as long as there are columns.
std::vector<Index> pivot_columns(Matrix<double> matrix);

}  // namespace sketchmul
