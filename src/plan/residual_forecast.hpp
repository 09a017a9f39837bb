#pragma once

// From what directions leave of a pilot's holdout to what they should leave of the whole product.

#include "core/memory.hpp"
#include "plan/plan_inputs.hpp"

namespace sketchmul {

/// For a holdout of terms, from the upper triangles of their inner products on each side, before
/// and after deflating.
template <class T>
ResidualForecast forecast_from_terms(const ProductShape& shape, std::span<const Matrix<T>> whole,
                                     std::span<const Matrix<T>> residual);

/// Adds the figures for a bound on every entry, from the residual terms and the columns' scales.
template <class T>
void forecast_peaks(const ProductShape& shape, std::span<const Tile<T>> residuals,
                    std::span<const Tile<T>> scales, ResidualForecast& forecast);

/// For a holdout of residual columns from each of the two sides, one in each row.
template <class T>
ResidualForecast forecast_from_columns(const ProductShape& shape, std::span<const Tile<T>> columns);

}  // namespace sketchmul
