#pragma once

// Pure functions from shapes and a pilot's figures to a list of attempts.

#include "plan/plan_inputs.hpp"

namespace sketchmul {

/// One way to get the product. Each is judged on its own, so a wrong one costs only time.
struct Attempt {
  Method method = Method::exact;
  /// Of all terms, or of those that deflation leaves. A short sum drops those if it is absent, and
  /// a sample in the Frobenius norm chooses its own once it has weighed the terms.
  std::optional<ArithmeticOption> option = {};
  ResidualForecast residual = {};
  /// To measure the error with, if the bound that is known beforehand is not enough.
  Index probes = 0;
  /// A term with a number above this part of its column's length is multiplied as it is. Zero for
  /// no such test.
  double outlier = 0;
  double samples = 0;
  double cost = 0;
  double threshold = 0;   ///< Foreseen, of a sample.
  double rival_cost = 0;  ///< Of the cheapest way to multiply every term as it is.
};

/// Whether a product should be tried as a short sum, with a pilot of columns. `copies` says that
/// its terms cannot be used where they lie.
bool is_short_sum(const PlanInputs& inputs, bool copies);

/// The stages of a pilot, smallest first. None if the product is too small to repay one.
std::vector<PilotStage> pilot_stages(const PlanInputs& inputs);

/// The numbers of directions worth trying, rising from zero.
std::vector<Index> direction_choices(const PlanInputs& inputs);

/// Whether the directions that another stage would find should repay its cost.
bool worth_another_stage(const PlanInputs& inputs, const Forecast& forecast, PilotStage next);

/// Whether narrow arithmetic could repay its planning, where a pilot would not.
bool worth_narrowing(const PlanInputs& inputs);

/// Whether terms that float32 holds exactly should be multiplied as if the caller worked in it.
bool prefers_float32(const PlanInputs& inputs);

/// What is assumed where there is no pilot: noise with heavy tails, of no known size.
Forecast unseen_forecast(PlanInputs& inputs);

/// The attempts that `inputs.method` allows, cheapest first, and then the exact product. Without a
/// forecast there is only that.
std::vector<Attempt> plan(const PlanInputs& inputs, const Forecast* forecast);

/// How many probes should show that the rounding of an exact product stays within `room` times its
/// worst case. Zero if measuring would cost too much.
Index probes_for_rounding(const PlanInputs& inputs, double room);

}  // namespace sketchmul
