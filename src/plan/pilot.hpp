#pragma once

#include <deque>

#include "plan/planner.hpp"
#include "steps/problem.hpp"

namespace sketchmul {

/// A few rows drawn at random, from which to find directions and forecast what each plan would
/// cost. Of a long sum they are terms. Of a short sum they are columns, each with a number for
/// every term. Nothing here is trusted: a misled pilot costs time, never accuracy.
template <class T>
class Pilot {
 public:
  /// Of terms. Draws the holdout: the rows that forecasts are made from, which never help to find
  /// directions. On a cluster it fetches with them the rows for the smaller stages, which saves
  /// rounds.
  Pilot(Context& context, const Problem<T>& problem, std::uint64_t seed,
        std::span<const PilotStage> stages = {});
  /// Of the columns of terms in memory, which are mapped already and must outlive this.
  Pilot(Context& context, const Problem<T>& problem, std::uint64_t seed, Panel<const T> terms);

  /// False if the rows are not finite, or too large or small to be scaled to about one.
  bool usable() const { return usable_; }
  /// The same problem, shifted by the pilot's mean if it is centred, and scaled by a power of two.
  const Problem<T>& problem() const { return problem_; }
  /// How well the terms would round to integers.
  RoundingForecast rounding() const;

  /// Trains for as long as that pays in any of the cases, and returns what it then foresees for
  /// those numbers of directions. The first `sure` stages are run in any case.
  Forecast run(std::span<const PlanInputs> cases, std::span<const PilotStage> stages,
               std::span<const Index> choices, Index sure = 1);
  Forecast run(const PlanInputs& inputs, std::span<const PilotStage> stages) {
    return run({&inputs, 1}, stages, direction_choices(inputs));
  }

  /// The leading directions of a side, each in a row. The sides of a short sum share theirs.
  MatrixView<const T> directions(std::size_t side) const { return directions_[side].view(); }
  std::vector<Basis<T>> bases(Index directions) const;
  /// For each side, a guess at the inverse of each mapped column's root mean square.
  std::vector<Tile<T>> column_scales() const;

 private:
  bool of_columns() const { return !columns_.left.empty(); }
  std::vector<Index> draw(Index all, Index count);
  void fetch(std::vector<Index> terms, std::span<const PilotStage> stages);
  /// So many rows of each side, mapped and scaled.
  std::vector<Tile<T>> next_rows(Index count);
  void fit_map(Side<T>& side, Tile<T>& rows);
  /// Finds more directions, unless the rows drawn for it overflow.
  void train(PilotStage stage);
  Forecast forecast(std::span<const Index> choices, Norm norm) const;

  Context& context_;
  Problem<T> problem_;
  std::uint64_t seed_;
  std::uint64_t draws_ = 0;
  bool usable_ = true;
  Panel<const T> columns_ = {};
  std::vector<Index> holdout_terms_;
  std::deque<std::vector<Tile<T>>> fetched_;  // For each draw, the terms of each side.
  std::vector<Tile<T>> holdout_;
  std::vector<Matrix<T>> inner_products_;  // Of the holdout's terms.
  std::vector<Matrix<T>> directions_;
};

/// What the planner needs to know of a problem, but for narrow arithmetic.
template <class T>
PlanInputs plan_inputs(const Problem<T>& problem, Tolerance tolerance, Method method,
                       double delta) {
  const Source<T>& left = *problem.sides.front().source;
  const Source<T>& right = *problem.sides.back().source;
  const double column_bytes =
      static_cast<double>(left.terms()) * static_cast<double>(problem.sides.size() * sizeof(T));
  return {.shape = problem.shape(),
          .tolerance = tolerance.without(problem.factor),
          .method = method,
          .delta = delta,
          .working = precision_of<T>,
          .unit_diagonal = problem.unit_diagonal,
          .scattered = left.scattered() || right.scattered(),
          .on_cluster = problem.cluster() != nullptr,
          .in_memory = left.array() && right.array(),
          .sparse_cost = problem.sparse_cost,
          .room_per_term = std::min(left.workspace(), right.workspace()) / column_bytes};
}

/// Fills in the ways to multiply in narrow arithmetic.
inline void add_narrow_options(PlanInputs& inputs) {
  inputs.narrow = narrow_arithmetic(inputs.shape, inputs.working, narrow_kernels(inputs.working),
                                    inputs.rounding, inputs.delta);
}

/// The same inputs once there is a pilot: in its units, and with narrow arithmetic.
template <class T>
PlanInputs with_pilot(PlanInputs inputs, const Tolerance& tolerance, const Pilot<T>& pilot) {
  inputs.tolerance = tolerance.without(pilot.problem().factor);
  inputs.rounding = pilot.rounding();
  add_narrow_options(inputs);
  return inputs;
}

}  // namespace sketchmul
