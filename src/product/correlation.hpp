#pragma once

#include <span>

#include "steps/problem.hpp"

// The last steps from a product of standardised columns to a correlation matrix.
namespace sketchmul {

/// The norm of the change that rescaling a symmetric estimate to a unit diagonal would make.
/// Infinite if a column has no variance in the estimate, unless it is among the `constant` ones.
template <class T>
double rescaling_change(Context& context, ConstView<T> estimate, std::span<const Index> constant);

/// The last step of every method. An estimate has been bounded against the product of the mapped
/// terms; this adds the distance from there to the correlation, if that is what was asked for.
template <class T>
Estimate finished(Context& context, const Problem<T>& problem, ConstView<T> value,
                  Estimate estimate);

/// Rescales a symmetric estimate, clamps any to ±1, and puts NaN where a column is constant.
template <class T>
void finish_correlation(Context& context, MatrixView<T> estimate, bool symmetric,
                        std::span<const Index> constant_rows, std::span<const Index> constant_cols);

}  // namespace sketchmul
