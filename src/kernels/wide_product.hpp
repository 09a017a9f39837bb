#pragma once

#include "core/range.hpp"

// Thin products in more digits than their input has. Both take a and b with any strides, and c with
// contiguous rows.
namespace sketchmul {

/// c += a·b in float64.
template <class T>
void add_wide_product(MatrixView<double> c, MatrixView<const double> a, ConstView<T> b);

/// The same in twice the digits of float64. A number of c or of a is the sum of a high part, in the
/// upper half of the rows, and a low part in the lower half.
template <class T>
void add_compensated_product(MatrixView<double> c, MatrixView<const double> a, ConstView<T> b);

}  // namespace sketchmul
