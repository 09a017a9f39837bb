#pragma once

#include "core/context.hpp"
#include "pass/source.hpp"

namespace sketchmul {

/// The square upper triangle R of X = QR, by Householder reflections in float64, from one pass that
/// holds a block at a time. Its bits do not depend on the threads. X must be finite.
template <class T>
Matrix<double> triangular_factor(Context& context, const Source<T>& source);

/// The singular value up to which a direction of a matrix with columns of unit length is taken for
/// rounding noise, if its entries were rounded to `T`.
template <class T>
double rank_tolerance(Index rows, Index cols);

/// W, with a column for each unit of numerical rank, such that R·W has orthonormal columns that
/// span those of R. The rank is judged with the columns of R scaled to unit length.
Matrix<double> whitening(MatrixView<const double> triangle, double tolerance);

}  // namespace sketchmul
