#pragma once

#include "source/moments.hpp"
#include "steps/step.hpp"

// The maps that centre and standardise columns.
namespace sketchmul {

/// Gives each side a map that shifts by the mean of some evenly spaced terms.
template <class T>
void centre_roughly(Context& context, Problem<T>& problem);

/// For each column of the left side and then of the right.
template <class T>
struct MeasureColumns {
  static constexpr StepKind kind = StepKind::measure_columns;

  std::vector<double> origins;
  std::vector<double> scales;

  auto fields() { return std::tie(origins, scales); }
  ColumnSums run(Context& context, const Chunk<T>& chunk) const;
};

/// `column_moments` of the unmapped columns, in that order. Adds its passes to the call's.
template <class T>
ColumnMoments measure_columns(Call& call, const Problem<T>& problem);

/// Gives each side the map to zero mean and unit mean square, and lists the constant columns, which
/// map to zero. Throws RangeError if T cannot hold such a map.
template <class T>
void standardise(Call& call, Problem<T>& problem);

}  // namespace sketchmul
