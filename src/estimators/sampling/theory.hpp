#pragma once

#include <span>

#include "source/norms.hpp"

// The exact moments of the sampled product, for probabilities that leave it unbiased. Both
// subtract nearly equal numbers, so their products are formed in float64.
namespace sketchmul {

/// Σ wₖ²/pₖ over the terms that are not zero: the mean square of the estimate from one draw.
double second_moment(const TermNorms& norms, std::span<const double> probabilities);

template <class T>
double mean_squared_error(Context& context, const Source<T>& left, const Source<T>& right,
                          const TermNorms& norms, std::span<const double> probabilities,
                          Index samples);

template <class T>
Matrix<T> variance_of_entries(Context& context, const Source<T>& left, const Source<T>& right,
                              std::span<const double> probabilities, Index samples);

}  // namespace sketchmul
