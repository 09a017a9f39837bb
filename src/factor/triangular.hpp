#pragma once

#include <limits>

#include "core/context.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// The square upper triangle R of QR = [X t] stacked on [√ridge·I 0], by Householder reflections,
/// from one pass that holds a block at a time. Its bits do not depend on the threads. Throws
/// DataError unless it is finite.
Matrix<double> triangular_factor(Context& context, const Source<double>& x,
                                 MatrixView<const double> t = {}, double ridge = 0);

/// How far an entry may be from what it stands for, as a share of its size: one unit in the last
/// place of `T`, and the few that work in float64 adds.
template <class T>
constexpr double entry_rounding = std::numeric_limits<T>::epsilon() +
                                  16 * std::numeric_limits<double>::epsilon();

/// Random vectors that give the norm of an error to about an eighth.
constexpr Index error_probes = 32;

/// Which directions of a matrix are taken for rounding noise.
struct RankRule {
  /// For entries that are within the share `rounding` of what they stand for.
  RankRule(double rounding, Index rows, Index cols, std::vector<double> noise = {});

  /// The units of columns of these lengths: the lengths themselves, but for the noise.
  std::vector<double> units(std::vector<double> lengths) const;

  double rounding;
  /// The singular value up to which a direction is noise, once each column is divided by its unit.
  double tolerance;
  /// For each column, the norm of any rounding that is not in proportion to its length. Centring
  /// shortens a column, but leaves the rounding that its entries had.
  std::vector<double> noise;
};

/// Σ|vⱼ|·lengthⱼ, for the lengths of the columns of X. It is what ‖X·v‖ would be if nothing
/// cancelled, and so the size that rounding along v is in proportion to.
double magnitude_along(const double* v, std::span<const double> lengths);

/// Takes from each row its part along some orthonormal ones.
void project_out(Context& context, MatrixView<const double> basis, MatrixView<double> rows);

/// W, with a column for each unit of numerical rank, such that R·W has orthonormal columns that
/// span those of R.
Matrix<double> whitening(MatrixView<const double> triangle, const RankRule& rule);

}  // namespace sketchmul
