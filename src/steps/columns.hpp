#pragma once

#include "pass/centring.hpp"
#include "steps/step.hpp"

// The maps that centre and standardise columns.
namespace sketchmul {

/// Gives each side a map that shifts by the mean of some evenly spaced terms.
template <class T>
void centre_roughly(Context& context, Problem<T>& problem);

/// For each column of the left side and then of the right, totals of d = (x − origin)·scale.
struct ColumnMoments {
  Matrix<double> rows;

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
