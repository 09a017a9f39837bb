#pragma once

#include "plan/sample_plan.hpp"

// Pure functions from shapes and a pilot's figures to a plan.
namespace sketchmul {

struct Plan {
  Method method = Method::exact;
  Index directions = 0;
  double coherence = 1;
  double concentration = 1;
  double samples = 0;
  double cost = 0;
  double rival_cost = 0;  ///< Of the cheapest way to multiply every term as it is.
};

/// The numbers of directions worth trying, rising from zero.
std::vector<Index> direction_choices(const PlanInputs& inputs);

/// The stages of a pilot, smallest first. None if the product is too small to repay one.
std::vector<PilotStage> pilot_stages(const PlanInputs& inputs);

/// The cheapest plan that `inputs.method` allows.
Plan choose_plan(const PlanInputs& inputs, const Forecast& forecast);

/// Whether the directions that another stage would find should repay its cost.
bool worth_another_stage(const PlanInputs& inputs, const Forecast& forecast, PilotStage next);

/// The cheapest narrow way to multiply every term that should meet the tolerance, in a precision
/// from `narrowest` up. Nothing if the method forbids it or, for `automatic`, if it saves no time.
std::optional<ArithmeticOption> plan_narrow(const PlanInputs& inputs, const Forecast& forecast,
                                            Precision narrowest = Precision::int8);

/// How many new probes should bring a bound within the tolerance, when `used` of them put it at
/// `excess` times that. Zero if it is within already, or if no number would pay.
Index probes_for_near_miss(const PlanInputs& inputs, Index used, double excess);

/// How a short sum is compressed.
struct MixingPlan {
  Index directions = 0;
  /// For the residual terms, which are dropped if it is absent.
  std::optional<ArithmeticOption> residuals = {};
  Index probes = 0;
  double cost = 0;
};

/// Whether the terms are few enough beside the result to be mixed rather than sampled, and the
/// product is large enough to repay a pilot of columns. `copies` says that they cannot be used
/// where they lie.
bool is_short_sum(const PlanInputs& inputs, bool copies);

/// The directions that the next stage of a short sum's pilot should find; zero to stop.
Index next_mixing_stage(const PlanInputs& inputs, const Forecast& forecast);

/// Nothing if the method forbids it or, for `automatic`, if it saves no time.
std::optional<MixingPlan> plan_mixing(const PlanInputs& inputs, const Forecast& forecast);

/// How many probes should show that rounding stays within `room` times its worst case.
Index probes_for_rounding(double room, double delta);

/// Whether measuring the rounding of an exact product is cheap beside the alternative.
bool worth_measuring(const ProductShape& shape, double sparse_cost, Precision working);

}  // namespace sketchmul
