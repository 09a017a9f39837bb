#include "search/directions.hpp"

#include <cmath>

#include "engine/algebra.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"
#include "plan/directions.hpp"

namespace sketchmul {
namespace {

/// The sample with its rows at unit length, so that no few of them decide the directions.
Matrix<float> unit_rows(Context& context, MatrixView<const float> sample) {
  Matrix<float> rows(sample.rows, sample.cols);
  for_each_row(context, sample.rows, sample.cols, [&](Index i) {
    const double length = std::sqrt(sum_of_squares<float>(sample.row_range(i, 1)));
    scale_row(sample.row(i), sample.cols, length > 1e-30 ? static_cast<float>(1 / length) : 0.0F,
              &rows(i, 0));
  });
  return rows;
}

}  // namespace

Matrix<float> find_directions(Context& context, MatrixView<const float> sample, Index count) {
  return leading_directions<float>(context, unit_rows(context, sample).view(), count);
}

Matrix<float> evened(Context& context, MatrixView<const float> directions, std::uint64_t seed) {
  Matrix<float> rotation(directions.rows, directions.rows);
  RandomStream(seed, Purpose::sketch).fill_normal(0, rotation.view());
  orthonormalize_rows(rotation.view());
  return times<float>(context, rotation.view(), directions);
}

Matrix<float> contracted(Context& context, Matrix<float> directions) {
  // By Gershgorin's theorem, ‖V‖² is at most the largest absolute row sum of VVᵀ.
  const Index count = directions.rows();
  const Matrix<double> gram =
      gram_of(context, Matrix<double>(directions.view()).view().transposed());
  double squared_norm = 1;
  for (Index i = 0; i < count; ++i) {
    double sum = 0;
    for (Index j = 0; j < count; ++j) sum += std::abs(gram(i, j));
    if (!std::isfinite(sum)) return Matrix<float>::zeros(count, directions.cols());
    squared_norm = std::max(squared_norm, sum);
  }
  // Rounding the scaled rows moves the norm by at most u·√count, and the factor itself by u.
  const double room = 0x1p-23 * (2 + std::sqrt(static_cast<double>(count)));
  const auto factor = static_cast<float>((1 - room) / std::sqrt(squared_norm));
  scale_row(directions.data(), directions.size(), factor, directions.data());
  return directions;
}

}  // namespace sketchmul
