#pragma once

#include <deque>

#include "bounds/confidence.hpp"
#include "plan/planner.hpp"

namespace sketchmul {

/// A few terms drawn at random, from which to find directions and forecast what each plan would
/// cost. Nothing here is trusted: a misled pilot costs time, never accuracy.
template <class T>
class Pilot {
 public:
  /// Draws the terms that forecasts are made from, which never help to find directions. On a
  /// cluster it fetches with them the terms for the smaller of the stages to come, which saves
  /// rounds.
  Pilot(Context& context, const Problem<T>& problem, std::uint64_t seed,
        std::span<const PilotStage> stages = {});

  /// False if the terms are not finite, or too large or small to be scaled to about one.
  bool usable() const { return usable_; }
  /// The same problem, shifted by the pilot's mean if it is centred, and scaled by a power of two.
  const Problem<T>& problem() const { return problem_; }

  /// How well the terms would round to integers.
  RoundingForecast rounding() const;

  /// Finds more directions, unless the terms drawn for it overflow.
  void train(PilotStage stage);
  Forecast forecast(std::span<const Index> direction_choices);
  /// The leading directions of each side.
  std::vector<Basis<T>> bases(Index directions) const;

 private:
  std::vector<Index> draw(Index count);
  void fetch(std::vector<Index> terms, std::span<const PilotStage> stages);
  std::vector<Tile<T>> take_fetched();
  void fit_map(Side<T>& side, Tile<T>& rows);

  Context& context_;
  Problem<T> problem_;
  std::uint64_t seed_;
  std::uint64_t draws_ = 0;
  bool usable_ = true;
  std::vector<Index> holdout_terms_;
  std::deque<std::vector<Tile<T>>> fetched_;  // For each draw, the rows of each side.
  std::vector<Tile<T>> holdout_;
  std::vector<Matrix<T>> holdout_inner_products_;
  std::vector<Matrix<T>> directions_;
};

/// Trains the pilot for as long as that pays in any of the cases, and returns what it then
/// foresees for those numbers of directions. The first `sure` stages are run in any case.
template <class T>
Forecast run_stages(Pilot<T>& pilot, std::span<const PlanInputs> cases,
                    std::span<const PilotStage> stages, std::span<const Index> choices,
                    Index sure = 1);

template <class T>
Forecast run_stages(Pilot<T>& pilot, const PlanInputs& inputs, std::span<const PilotStage> stages) {
  return run_stages(pilot, {&inputs, 1}, stages, direction_choices(inputs));
}

/// What the planner needs to know of a problem, but for narrow arithmetic.
template <class T>
PlanInputs plan_inputs(const Problem<T>& problem, Tolerance tolerance, Method method,
                       double delta) {
  const Source<T>& left = *problem.sides.front().source;
  const Source<T>& right = *problem.sides.back().source;
  const double column_bytes =
      static_cast<double>(left.terms()) * static_cast<double>(problem.sides.size() * sizeof(T));
  return {problem.shape(),
          tolerance.without(problem.factor),
          method,
          delta,
          precision_of<T>,
          problem.unit_diagonal,
          left.scattered() || right.scattered(),
          problem.sparse_cost,
          std::min(left.workspace(), right.workspace()) / column_bytes,
          problem.cluster() != nullptr,
          {},
          left.dense() != nullptr && right.dense() != nullptr};
}

/// The same once there is a pilot, in its units.
template <class T>
PlanInputs plan_inputs(const Pilot<T>& pilot, Tolerance tolerance, Method method, double delta) {
  PlanInputs inputs = plan_inputs(pilot.problem(), tolerance, method, delta);
  inputs.narrow = narrow_arithmetic(inputs.shape, inputs.working, narrow_kernels(inputs.working),
                                    pilot.rounding(), delta);
  return inputs;
}

}  // namespace sketchmul
