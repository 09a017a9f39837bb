#include "bounds/residual_ceiling.hpp"

#include "bounds/rounding.hpp"
#include "engine/algebra.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

/// An upper bound on ‖VVᵀ − I‖₂.
template <class T>
double distance_from_orthonormal(Context& context, MatrixView<const T> rows) {
  if (rows.rows == 0) return 0;
  Matrix<double> gram = gram_of(context, Matrix<double>(rows).view().transposed());
  for (Index j = 0; j < rows.rows; ++j) gram(j, j) -= 1;
  const double measured = norm_of(gram.view());
  return measured + (1 + measured) * static_cast<double>(rows.rows) *
                        rounding_error<double>(rows.cols + rows.rows * rows.rows);
}

/// R with R·Rᵀ near the Gram matrix of rows no longer than one, and the most that an entry is off.
std::pair<Matrix<double>, double> root_of_gram(Context& context, MatrixView<const double> rows) {
  Matrix<double> gram = gram_of(context, rows.transposed());
  const Eigensystem system = symmetric_eigensystem(gram.view());
  Matrix<double> root(system.vectors.view().transposed());
  for (Index i = 0; i < root.rows(); ++i) {
    for (Index j = 0; j < root.cols(); ++j)
      root(i, j) *= std::sqrt(std::max(system.values[j], 0.0));
  }
  gemm<double>(gram.view(), root.view(), root.view().transposed(), -1, 1);
  return {std::move(root), largest_magnitude<double>(gram.view()) +
                               2 * rounding_error<double>(rows.cols + rows.rows + 4)};
}

}  // namespace

template <class T>
ResidualCeiling<T>::ResidualCeiling(Context& context, const Basis<T>& basis,
                                    MatrixView<const T> model, std::span<const double> means,
                                    double root_mean_square)
    : width_(model.cols),
      directions_(basis.size()),
      defect_(distance_from_orthonormal(context, basis.rows())),
      root_(model.rows, model.rows) {
  if (model.rows == 0) return;
  Matrix<double> gap(model);
  add_to<T>(gap.view().row_range(0, directions_), basis.rows(), -1);
  // Rows of length one, so that a long row's rounding does not swamp a short one.
  for (Index j = 0; j < model.rows; ++j) {
    const double length = 1.001 * norm_of(gap.view().row_range(j, 1));
    gaps_.push_back(static_cast<T>(std::max(length, std::sqrt(underflow<T>(1)))));
    scale_row(gap.view().row(j), width_, 1 / double{gaps_.back()}, gap.view().row(j));
  }
  const auto [root, defect] = root_of_gram(context, gap.view());
  root_defect_ = defect;
  for (Index i = 0; i < model.rows; ++i) {
    for (Index j = 0; j < model.rows; ++j) root_(i, j) = static_cast<T>(gaps_[i] * root(i, j));
  }
  if (model.rows == directions_) return;
  // The mean of the rows is the model's last row plus the fit of the mean coordinates.
  double fitted = std::sqrt(1 + defect_) * norm_of(row_major(means.data(), 1, directions_));
  for (Index j = 0; j < directions_; ++j) fitted += gaps_[j] * std::abs(means[j]);
  constexpr double deeper = static_cast<double>(column_sums_depth) / moments_depth;
  const double error = rounding_error<T>(2 * column_sums_depth) * root_mean_square;
  mean_ = deeper * (gaps_.back() + fitted + error) + fitted;
}

template <class T>
void ResidualCeiling<T>::bound(MatrixView<const T> coordinates, const T* squared_norms,
                               std::span<RowBounds> bounds) const {
  std::vector<T> mismatch(bounds.size());
  if (root_.size() > 0) {
    squared_row_norms<T>(multiplied<T>(coordinates, root_.view()).view(), mismatch.data());
  }
  const double gamma = rounding_error<T>(row_depth(width_));
  const double gamma_k = rounding_error<T>(coordinates.cols + 4);
  const double loading = 1 + 2 * rounding_error<T>(width_ + 8);
  const double floor = underflow<T>(width_ + coordinates.cols);
  const double nu = std::sqrt(1 + defect_);
  const double root_error = (gamma_k + std::sqrt(root_defect_)) * (1 + root_defect_);
  for (Index i = 0; i < coordinates.rows; ++i) {
    const T* const y = coordinates.row(i);
    double along = 0;   // ‖y‖²
    double spread = 0;  // ‖y‖₁
    double gap = 0;     // Σ cⱼ|yⱼ|
#pragma omp simd reduction(+ : along, spread, gap)
    for (Index j = 0; j < directions_; ++j) {
      const double size = std::abs(y[j]);
      along += size * size;
      spread += size;
      gap += size * gaps_[j];
    }
    if (coordinates.cols > directions_) gap += gaps_.back();
    const double square = (1 + gamma) * squared_norms[i] + floor;
    const double length = std::sqrt(square);
    // ‖x − Vᵀy‖² = ‖x‖² − ‖y‖² + 2y·(y − Vx) + yᵀ(VVᵀ − I)y
    const double across = square - along + 2 * gamma * nu * spread * length +
                          (defect_ + gamma_k / unit_roundoff<T> * unit_roundoff<double>)*along;
    const double subtraction = gamma_k * (nu * spread + gap);
    const double residual = std::sqrt(std::max(across, 0.0) + 4 * floor) +
                            std::sqrt((1 + gamma_k) * mismatch[i] + floor) + root_error * gap +
                            subtraction;
    bounds[i] = {loading * residual, subtraction, length, nu * std::sqrt(along) + gap + mean_};
  }
}

template <class T>
double loaded_square(T computed, Index width) {
  return (1 + rounding_error<T>(width + 4)) * computed + underflow<T>(width);
}

SKETCHMUL_INSTANTIATE_TYPE(class ResidualCeiling);
SKETCHMUL_INSTANTIATE(loaded_square);

}  // namespace sketchmul
