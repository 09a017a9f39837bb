#pragma once

#include <vector>

#include "bounds/probes.hpp"
#include "bounds/tolerance.hpp"
#include "source/projection.hpp"

namespace sketchmul {

/// A shift rounds each side of a term once. A scale and an offset bring that to five.
constexpr Index shift_roundings = 2;
constexpr Index standardising_roundings = 10;

/// How far terms that a view has weighed may be from the true ones, beyond `map_roundings`.
struct WeighingError {
  double mean = 0;     ///< The most that a mean errs, over its column's spread.
  double divisor = 0;  ///< Relative, and the same for every entry.
  double product = 0;  ///< What the means and underflow add to the product, in the Frobenius norm.
};

/// What is to be computed: factor·Σ aₖbₖᵀ over the mapped terms of one side, or of two.
template <class T>
struct Problem {
  std::vector<Side<T>> sides;
  bool mapped = false;         ///< Whether the sides have maps.
  bool centred = false;        ///< The mean of the mapped terms is still to be subtracted.
  bool unit_diagonal = false;  ///< The result will be rescaled to a diagonal of ones.
  double factor = 1;
  Index map_roundings = 0;  ///< The most roundings of a term as its two sides are mapped.
  /// If the maps standardise: the most that a scale errs, relative, and a mean, over the spread.
  double scale_error = 0;
  /// Of the exact product by nonzeros, in the planner's units, once `price_nonzeros` has found it.
  double sparse_cost = std::numeric_limits<double>::infinity();
  bool shrunk = false;  ///< The maps scale down, which may flush a whole column to zero.
  std::optional<WeighingError> weighted = {};
  std::vector<std::vector<Index>> constant_columns = {};  ///< Of each side, for a correlation.

  Cluster* cluster() const { return sides.front().source->cluster(); }
  Index first_term() const { return sides.front().source->name().first_term; }
  ProductShape shape() const {
    const Source<T>& left = *sides.front().source;
    return {left.terms(), left.width(), sides.back().source->width(), sides.size() == 1};
  }
};

/// The same problem in float64, without any rounding that reading its terms as T adds.
struct WideProblem {
  template <class T>
  explicit WideProblem(const Problem<T>& narrow)
      : problem{.mapped = narrow.mapped,
                .centred = narrow.centred,
                .factor = narrow.factor,
                .map_roundings = narrow.map_roundings,
                .sparse_cost = narrow.sparse_cost,
                .weighted = narrow.weighted} {
    for (const Side<T>& side : narrow.sides) {
      problem.sides.push_back(
          {sources.emplace_back(side.source->unrounded()).get(), ColumnMap<double>(side.map)});
    }
  }

  std::vector<std::unique_ptr<Source<double>>> sources;
  Problem<double> problem;
};

/// What is known of the value that a method has written.
struct Estimate {
  Method method = Method::exact;
  double norm = 0;
  ErrorBound bound = {0, 0};
  Index samples = 0;
  Index directions = 0;
  double speedup_limit = 1;
  std::optional<Precision> precision = {};  ///< The caller's own, if absent.
};

/// What the steps of one call share.
struct Call {
  Context& context;
  Tolerance tolerance;
  Method method = Method::automatic;
  std::uint64_t seed = 0;
  Index passes = 0;
  std::uint64_t streams = 0;

  /// Random numbers that nothing in this call has seen.
  template <Purpose purpose>
  StreamFor<purpose> new_stream() {
    return StreamFor<purpose>(seed, streams++);
  }
  bool accepts(const Estimate& estimate) const {
    return tolerance.accepts(estimate.bound, estimate.norm);
  }
};

}  // namespace sketchmul
