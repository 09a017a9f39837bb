#pragma once

#include <functional>
#include <optional>

#include "core/context.hpp"
#include "kernels/load.hpp"
#include "source/view.hpp"

// The means and deviations of columns, with no digits lost to cancellation or to the range.
namespace sketchmul {

/// At most `most` of the numbers below `count`, at equal distances.
inline std::vector<Index> evenly_spaced(Index count, Index most) {
  std::vector<Index> chosen(std::min(count, most));
  for (Index i = 0; i < std::ssize(chosen); ++i) chosen[i] = i * count / std::ssize(chosen);
  return chosen;
}

/// So many terms give a shift within an eighth of a deviation of the mean.
constexpr Index rough_centring_terms = 64;

/// Sets the shift to the mean of contiguous rows, but for their NaNs. A constant column is shifted
/// to exactly zero.
template <class T>
void shift_to_mean(ColumnMap<T>& map, ConstView<T> rows);

/// A map that shifts by the mean of some evenly spaced terms.
template <class T>
ColumnMap<T> rough_centring(const Source<T>& source);

/// The most roundings of a number on its way into a ColumnSums, in float64.
constexpr Index measuring_depth = 88;

/// For each column, weighted totals of d = (x − origin)·scale. Those of chunks can be merged.
struct ColumnSums {
  enum Row { sums, squares, weights, farthest };
  /// Σwd, Σwd², Σw, the largest |x − origin|; then what the first three could not take in.
  Matrix<double> rows;

  auto fields() { return std::tie(rows); }
  void merge(const ColumnSums& other, Index first = 0);
  static ColumnSums zeros(Index width) { return {Matrix<double>::zeros(7, width)}; }
};

/// Which entries count, and how much.
struct Weighting {
  std::span<const double> roots = {};  ///< Of the rows' weights. Empty for ones.
  bool gaps = false;                   ///< Whether a NaN is left out. Not with weights.
};

/// One pass. The result does not depend on the number of threads.
template <class T>
ColumnSums sum_columns(Context& context, const Source<T>& source, const double* origins,
                       const double* scales, Weighting weighting = {});

/// The mean and standard deviation of each column. A constant column's are exact.
struct ColumnMoments {
  std::vector<double> means;
  std::vector<double> corrections;  ///< The digits of each mean that a double cannot hold.
  std::vector<double> deviations;
  std::vector<double> farthest;  ///< About the largest distance from the mean.
  std::vector<double> counts;    ///< Of the entries that are no gaps, if there are no weights.
  /// No mean or deviation is off by more than this times its column's deviation.
  double error = 0;
  /// A column that varies so little that its deviation is only an upper bound.
  std::optional<Index> faint = {};
  /// One with a NaN, an infinity or distances near overflow. If so, nothing else is valid.
  std::optional<Index> not_finite = {};
  Index passes = 0;

  /// The map that centres some of the columns. If it standardises, a constant column maps to zero.
  RowMap centring(Range columns, bool standardises = false) const;
  RowMap centring(std::span<const double> roots = {}) const;
};

/// Calls sum(origins, scales), and moves both until no column loses digits. Once usually does.
ColumnMoments settle_moments(
    std::vector<double> origins,
    const std::function<ColumnSums(const std::vector<double>&, const std::vector<double>&)>& sum);

/// Both together. Throws DataError unless all rows that have any weight are finite, and RangeError
/// if their distances are not.
template <class T>
ColumnMoments column_moments(Context& context, const Source<T>& source, Weighting weighting = {});

}  // namespace sketchmul
