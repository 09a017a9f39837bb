#pragma once

#include "source/moments.hpp"
#include "steps/step.hpp"

// The steps that look at terms as they are, and the maps that follow from what they find.
namespace sketchmul {

template <class T>
struct Gather {
  static constexpr StepKind kind = StepKind::gather;
  /// The rows of each side, and their places in `terms`.
  struct Found {
    std::vector<Index> places;
    std::vector<Tile<T>> rows;

    auto fields() { return std::tie(places, rows); }
  };

  std::vector<Index> terms;

  auto fields() { return std::tie(terms); }
  Listed<Found> run(Context& context, const Chunk<T>& chunk) const;
};

/// The given terms of each side, unmapped.
template <class T>
std::vector<Tile<T>> gather_terms(Context& context, const Problem<T>& problem,
                                  const std::vector<Index>& terms);

template <class T>
struct RequireFinite {
  static constexpr StepKind kind = StepKind::require_finite;

  Added run(Context& context, const Chunk<T>& chunk) const;
};

/// Throws DataError, with its position, at a NaN or an infinity. This is a whole pass.
template <class T>
void require_finite(Context& context, const Problem<T>& problem) {
  run_step<T>(context, {problem}, RequireFinite<T>{});
}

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
