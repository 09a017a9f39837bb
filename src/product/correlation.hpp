#pragma once

#include "steps/problem.hpp"

// The last steps from a product of standardised columns to a correlation matrix.
namespace sketchmul {

/// An estimate has been bounded against the product of the mapped terms. This adds the distance
/// from there to what was asked for, and what `finish_correlation` will change.
template <class T>
Estimate finished(Context& context, const Problem<T>& problem, ConstView<T> value,
                  Estimate estimate);

/// A correlation that is so close to ±1, and within its bound of it, is taken to be perfect. Sums
/// of equal numbers round alike, so this is more than the usual error.
template <class T>
constexpr double perfect_gap = (std::is_same_v<T, float> ? 16 : 256) * unit_roundoff<T>;

/// Rescales a symmetric estimate, moves to ±1 what is beyond it or perfect, and puts NaN where a
/// column is constant. Its bound grows by what is moved outwards.
template <class T>
void finish_correlation(Context& context, const Problem<T>& problem, MatrixView<T> value,
                        Estimate& estimate);

}  // namespace sketchmul
