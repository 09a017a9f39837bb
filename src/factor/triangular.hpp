#pragma once

#include "core/context.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// The square upper triangle R of X = QR, by Householder reflections in float64, from one pass that
/// holds a block at a time. Its bits do not depend on the threads. X must be finite.
template <class T>
Matrix<double> triangular_factor(Context& context, const Source<T>& source);

/// The singular value up to which a direction of a matrix with columns of unit length is taken for
/// rounding noise, if its entries were rounded to `T`.
template <class T>
double rank_tolerance(Index rows, Index cols);

/// Which directions of a matrix are taken for rounding noise.
struct RankRule {
  /// The singular value up to which they are, once each column is divided by its unit.
  double tolerance = 0;
  /// For each column, the norm of any rounding that is not in proportion to its length. Centring
  /// shortens a column, but leaves the rounding that its entries had.
  std::vector<double> noise = {};

  /// The units of columns of these lengths: the lengths themselves, but for the noise.
  std::vector<double> units(std::vector<double> lengths) const;
};

/// W, with a column for each unit of numerical rank, such that R·W has orthonormal columns that
/// span those of R.
Matrix<double> whitening(MatrixView<const double> triangle, const RankRule& rule);

}  // namespace sketchmul
