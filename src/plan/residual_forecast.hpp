#pragma once

// From what directions leave of a pilot's holdout to what they should leave of the whole product.

#include <cmath>

#include "core/memory.hpp"
#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "kernels/peaks.hpp"
#include "kernels/sweeps.hpp"
#include "plan/plan_inputs.hpp"

namespace sketchmul {

/// Estimates the norm of the sum of all terms from the inner products within a uniform sample of
/// each side. Pairs count only as far as they stand clear of their own noise.
template <class T>
double estimate_norm(MatrixView<const T> left, MatrixView<const T> right, double terms,
                     bool symmetric) {
  const auto count = static_cast<double>(left.rows);
  double own = 0;
  double pairs = 0;
  double pair_squares = 0;
  for (Index i = 0; i < left.rows; ++i) {
    own += double{left(i, i)} * right(i, i);
#pragma omp simd reduction(+ : pairs, pair_squares)
    for (Index j = i + 1; j < left.rows; ++j) {
      const double pair = double{left(i, j)} * right(i, j);
      pairs += pair;
      pair_squares += pair * pair;
    }
  }
  if (!symmetric) pairs = std::max(pairs - 2 * std::sqrt(pair_squares), 0.0);
  return std::sqrt(std::max(own, 0.0) * terms / count +
                   2 * pairs * terms * (terms - 1) / (count * (count - 1)));
}

template <class T>
double concentration_of(MatrixView<const T> inner_products, double terms) {
  double trace = 0;
  for (Index i = 0; i < inner_products.rows; ++i) trace += inner_products(i, i);
  trace *= terms / static_cast<double>(inner_products.rows);
  return trace > 0
             ? std::min(estimate_norm(inner_products, inner_products, terms, true) / trace, 1.0)
             : 0;
}

/// For a holdout of terms, from the upper triangles of their inner products on each side, before
/// and after deflating.
template <class T>
ResidualForecast forecast_from_terms(const ProductShape& shape, std::span<const Matrix<T>> whole,
                                     std::span<const Matrix<T>> residual) {
  const auto terms = static_cast<double>(shape.terms);
  const Index count = whole.front().rows();
  std::vector<double> weights(count, 1);
  for (Index i = 0; i < count; ++i) {
    for (const std::size_t s : {std::size_t{0}, residual.size() - 1}) {
      const double rounding = 4 * std::numeric_limits<T>::epsilon() * whole[s](i, i);
      weights[i] *= std::sqrt(std::max<double>(residual[s](i, i), rounding));
    }
  }
  const double norm =
      estimate_norm<T>(residual.front().view(), residual.back().view(), terms, shape.symmetric);
  WeightProfile profile = WeightProfile::of<double>(weights, terms / static_cast<double>(count));
  const double coherence = profile.mass() > 0 ? std::min(norm / profile.mass(), 1.0) : 0;
  const Matrix<T>& narrower = shape.rows <= shape.cols ? residual.front() : residual.back();
  return {0, std::move(profile), coherence,
          shape.symmetric ? coherence : concentration_of(narrower.view(), terms)};
}

/// Adds the figures for a bound on every entry, from the residual terms and the columns' scales.
template <class T>
void forecast_peaks(const ProductShape& shape, std::span<const Tile<T>> residuals,
                    std::span<const Tile<T>> scales, ResidualForecast& forecast) {
  const Index count = residuals.front().rows();
  std::vector<double> weights(count, 1);
  std::vector<T> peaks(count);
  const double power = shape.symmetric ? 2 : 1;
  for (std::size_t s = 0; s < residuals.size(); ++s) {
    find_peaks<T>(residuals[s].view(), scales[s].row(0), peaks.data());
    for (Index i = 0; i < count; ++i) {
      peaks[i] += std::numeric_limits<T>::epsilon();
      weights[i] *= std::pow(peaks[i], power);
      peaks[i] = 1 / peaks[i];
    }
    std::vector<double> fourths(residuals[s].cols());
    add_column_fourths<T>(residuals[s].view(), scales[s].row(0), peaks.data(), fourths.data());
    // The very largest of so few rows is mostly luck.
    const auto high = fourths.begin() + std::ssize(fourths) / 64;
    std::nth_element(fourths.begin(), high, fourths.end(), std::greater());
    forecast.entry_variance *= std::pow(*high / static_cast<double>(count), power / 2);
  }
  forecast.peaks = WeightProfile::of<double>(
      weights, static_cast<double>(shape.terms) / static_cast<double>(count));
}

/// For a holdout of residual columns from each of the two sides, one in each row.
template <class T>
ResidualForecast forecast_from_columns(const ProductShape& shape,
                                       std::span<const Tile<T>> columns) {
  const auto count = static_cast<double>(columns[0].rows());
  const double entries = static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  Matrix<T> squares(2, shape.terms);
  for (Index side = 0; side < 2; ++side)
    squared_row_norms<T>(columns[side].view().transposed(), &squares(side, 0));
  std::vector<double> weights(shape.terms);
  for (Index k = 0; k < shape.terms; ++k)
    weights[k] = std::sqrt(entries * squares(0, k) * squares(1, k)) / count;
  WeightProfile profile = WeightProfile::of<double>(weights);

  const Matrix<T> block = multiplied<T>(columns[0].view(), columns[1].view().transposed());
  const double block_squares = sum_of_squares<T>(block.view());
  if (!(block_squares > 0 && profile.mass() > 0)) return {0, std::move(profile), 0, 0};
  // The block lies off the diagonal, whose trace is the mass.
  const double diagonal = shape.symmetric ? profile.mass() / std::pow(entries, 0.25) : 0;
  const double norm = std::hypot(std::sqrt(entries * block_squares) / count, diagonal);
  // Σσ⁴/(Σσ²)² of the block, less what a block of noise would show.
  const Matrix<double> wide(block.view());
  const double fourth =
      sum_of_squares<double>(multiplied<double>(wide.view(), wide.view().transposed()).view());
  const double concentration =
      std::sqrt(std::max(fourth / block_squares / block_squares - 2 / count, 0.0));
  const double coherence = std::min(norm / profile.mass(), 1.0);
  return {0, std::move(profile), coherence, concentration};
}

}  // namespace sketchmul
