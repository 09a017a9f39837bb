#include "engine/algebra.hpp"

#include <cmath>

#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {

Matrix<double> gram_of(Context& context, MatrixView<const double> x) {
  Matrix<double> gram(x.cols, x.cols);
  multiply(context, PanelLoader<double>{{x.rows, x.cols, x.cols, true}, {}, {x, x}}, gram.view());
  mirror_and_measure(context, gram.view(), true);
  return gram;
}

double norm_of(MatrixView<const double> matrix) {
  if (matrix.empty()) return 0;
  const double largest = std::max(largest_magnitude<double>(matrix), 1e-300);
  return largest * std::sqrt(sum_of_squares<double>(matrix, 1 / largest));
}

double spectral_norm(MatrixView<const double> rows) {
  const double norm = norm_of(rows);
  if (!std::isnormal(norm)) return norm;
  Matrix<double> unit(rows);
  for (Index i = 0; i < unit.size(); ++i) unit.data()[i] /= norm;
  const Matrix<double> gram = multiplied<double>(unit.view(), unit.view().transposed());
  // The slack is far above the rounding of this small problem.
  return 1.001 * norm * std::sqrt(symmetric_eigensystem(gram.view()).values.front());
}

bool cholesky(Context& context, MatrixView<double> matrix) {
  constexpr Index size = 192;
  const Range all{0, matrix.rows};
  for (Index i = 0; i < all.pieces(size); ++i) {
    const Range own = all.piece(i, size);
    const Range rest{own.end(), all.count - own.end()};
    const MatrixView<double> corner = matrix.block(own.first, own.first, own.count, own.count);
    if (!cholesky(corner)) return false;
    if (rest.count == 0) break;
    context.for_each(rest.pieces(size), [&](Index task, int /*worker*/) {
      const Range cols = rest.piece(task, size);
      solve_triangle(corner, matrix.block(own.first, cols.first, own.count, cols.count), true);
    });
    const MatrixView<double> panel = matrix.block(own.first, rest.first, own.count, rest.count);
    multiply<double>(context, {{own.count, rest.count, rest.count, true}, {}, {panel, panel}},
                     matrix.block(rest.first, rest.first, rest.count, rest.count), {-1, 1});
  }
  return true;
}

std::vector<double> column_norms(MatrixView<const double> matrix) {
  Matrix<double> columns(matrix.cols, matrix.rows);
  load<double>(matrix.transposed(), columns.view());
  std::vector<double> norms(matrix.cols);
  for (Index j = 0; j < matrix.cols; ++j) norms[j] = norm_of(columns.view().row_range(j, 1));
  return norms;
}

void scale_rows(MatrixView<double> matrix, std::span<const double> factors) {
  for (Index i = 0; i < matrix.rows; ++i) {
    for (Index j = 0; j < matrix.cols; ++j) matrix(i, j) *= factors[i];
  }
}

Matrix<double> normal_matrix(const RandomStream& stream, Index rows, Index cols) {
  Matrix<double> matrix(rows, cols);
  stream.fill_normal(0, matrix.view());
  return matrix;
}

InverseCholesky inverse_cholesky(MatrixView<const double> gram, double floor) {
  std::vector<double> scales(gram.rows);
  for (Index i = 0; i < gram.rows; ++i) {
    if (!(gram(i, i) > floor && std::isfinite(gram(i, i)))) return {};
    scales[i] = 1 / std::sqrt(gram(i, i));
  }
  Matrix<double> w = Matrix<double>::zeros(gram.rows, gram.rows);
  for (Index i = 0; i < gram.rows; ++i) {
    for (Index j = i; j < gram.rows; ++j) w(i, j) = gram(i, j) * scales[i] * scales[j];
  }
  if (!cholesky(w.view()) || !invert_triangle(w.view())) return {};
  const double growth = sum_of_squares<double>(w.view());
  if (!std::isfinite(growth)) return {};
  scale_rows(w.view(), scales);
  return {std::move(w), growth};
}

SingularSystem wide_singular_system(Context& context, MatrixView<const double> rows) {
  // Up to here, a second round of Cholesky QR repairs what the first one loses.
  constexpr double most_growth = 1e10;
  if (rows.cols < 2 * rows.rows) return singular_system(rows);
  const InverseCholesky first = inverse_cholesky(gram_of(context, rows.transposed()).view());
  if (first.growth > most_growth) return singular_system(rows);
  Matrix<double> basis = times(context, first.w.view().transposed(), rows);
  if (!first.accurate()) {
    const InverseCholesky second =
        inverse_cholesky(gram_of(context, basis.view().transposed()).view());
    if (!second.accurate()) return singular_system(rows);
    basis = times(context, second.w.view().transposed(), basis.view());
  }
  SingularSystem small = singular_system(times(context, rows, basis.view().transposed()).view());
  small.right = times(context, small.right.view(), basis.view());
  return small;
}

}  // namespace sketchmul
