#pragma once

#include "source/centring.hpp"
#include "steps/step.hpp"

// The maps that centre and standardise columns.
namespace sketchmul {

/// Gives each side a map that shifts by the mean of some evenly spaced terms.
template <class T>
void centre_roughly(Context& context, Problem<T>& problem);

/// Columns are summed in float64, eight rows at a time, in runs of this many rows. The runs are
/// added with compensation.
template <class T>
constexpr Index measuring_run = std::is_same_v<T, double> ? 256 : 8192;
template <class T>
constexpr Index measuring_depth = measuring_run<T> / 8 + 24;

/// For each column of the left side and then of the right, totals of d = (x − origin)·scale.
struct ColumnMoments {
  Matrix<double> rows;  ///< Sums, squares, largest; then what the first two could not take in.

  ColumnTotals totals(Index first = 0) {
    return {&rows(0, first), &rows(1, first), &rows(2, first)};
  }
  auto fields() { return std::tie(rows); }
  void merge(const ColumnMoments& other);
};

template <class T>
struct MeasureColumns {
  static constexpr StepKind kind = StepKind::measure_columns;

  std::vector<double> origin;
  std::vector<double> scale;

  auto fields() { return std::tie(origin, scale); }
  ColumnMoments run(Context& context, const Chunk<T>& chunk) const;
};

/// Gives each side the map to zero mean and unit mean square, and returns their constant columns,
/// which map to zero. Adds the passes that it makes, usually one, to the call's.
template <class T>
std::vector<std::vector<Index>> standardise(Call& call, Problem<T>& problem);

}  // namespace sketchmul
