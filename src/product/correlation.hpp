#pragma once

#include "steps/problem.hpp"

// The last steps from a product of standardised columns to a correlation matrix.
namespace sketchmul {

/// An estimate has been bounded against the product of the mapped terms. This adds the distance
/// from there to what was asked for, and what `finish_correlation` will change.
template <class T>
Estimate finished(Context& context, const Problem<T>& problem, ConstView<T> value,
                  Estimate estimate);

/// Rescales a symmetric estimate, clamps any to ±1, and puts NaN where a column is constant.
template <class T>
void finish_correlation(Context& context, const Problem<T>& problem, MatrixView<T> estimate);

}  // namespace sketchmul
