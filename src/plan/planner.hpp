#pragma once

#include <limits>
#include <vector>

#include "plan/arithmetic.hpp"
#include "steps/problem.hpp"
#include "steps/weight_profile.hpp"

// Pure functions from shapes and a pilot's figures to a plan. Costs count the floating-point
// operations that BLAS would do in the same time, so that no plan depends on a stopwatch.
namespace sketchmul {

/// The residual terms after deflating some directions, as a pilot sees them.
struct ResidualForecast {
  Index directions = 0;
  WeightProfile weights;
  double coherence = 1;      ///< The norm of their sum over the sum of their norms.
  double concentration = 1;  ///< The same for the Gram matrix of their narrower side.
};

struct Forecast {
  double norm = 0;                          ///< Of the whole product.
  std::vector<ResidualForecast> residuals;  ///< By rising directions, starting with none.
};

/// All that the planner knows beside the forecast, in whose units the tolerance is.
struct PlanInputs {
  ProductShape shape;
  Tolerance tolerance;
  Method method = Method::automatic;
  double delta = 1e-3;
  Precision working = Precision::float32;
  bool unit_diagonal = false;
  bool scattered = false;  ///< The numbers of one term lie far apart.
  /// Of the exact product by nonzeros, if an operand is sparse.
  double sparse_cost = std::numeric_limits<double>::infinity();
  /// How many numbers memory allows to be kept for each term of each side.
  double room_per_term = std::numeric_limits<double>::infinity();
  bool on_cluster = false;
  std::vector<ArithmeticOption> narrow = {};
};

struct Plan {
  Method method = Method::exact;
  Index directions = 0;
  double coherence = 1;
  double concentration = 1;
  double samples = 0;
  double cost = 0;
  double rival_cost = 0;  ///< Of the cheapest way to multiply every term.
};

/// The size of one stage of a pilot.
struct PilotStage {
  Index directions = 0;
  Index terms = 0;
};

/// The choices that follow the pass, once the weights are known.
struct SamplePlan {
  double threshold = 0;
  double samples = 0;
  double survey = 0;  ///< Terms with which to bound λ, or zero to do without.
  double cost = 0;
  ArithmeticOption option = {};
};

/// The terms that a pilot keeps apart to make its forecasts from.
inline Index holdout_size(const ProductShape& shape) {
  return std::min<Index>(128, shape.terms / 2);
}

double exact_cost(const ProductShape& shape);
/// By BLAS or by nonzeros, whichever is less.
double exact_cost(const PlanInputs& inputs);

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

/// The cheapest sample of these terms whose bound should come to `allowed`. `rescaling` is the part
/// of the bound, in standard deviations, that a unit diagonal will take.
SamplePlan plan_sample(const PlanInputs& inputs, const ResidualForecast& residual, double allowed,
                       double rescaling);

/// The cheapest arithmetic for a planned sample, counting the terms that its error will cost.
ArithmeticOption choose_arithmetic(const PlanInputs& inputs, const ResidualForecast& residual,
                                   const SamplePlan& plan, double allowed, Precision narrowest);

/// The bound that probes should give for a sample.
double narrowing_bound(const WeightProfile& weights, double threshold,
                       const ArithmeticOption& option);

/// The standard deviations of error that rescaling to a unit diagonal adds to the bound.
double rescaling_margin(const PlanInputs& inputs, double norm, double trace);

/// The cost of a sample, some of whose terms have been multiplied already.
double sample_cost(const PlanInputs& inputs, Index directions, const ArithmeticOption& option,
                   double samples, double done = 0);

/// Whether a sample is worth drawing once the pass has been paid for.
bool worth_sampling(const PlanInputs& inputs, double samples, double cost, double rival_cost);

/// How many probes should show that rounding stays within `room` times its worst case.
Index probes_for_rounding(double room, double delta);

/// Whether measuring the rounding of an exact product is cheap beside the alternative.
bool worth_measuring(const ProductShape& shape, double sparse_cost, Precision working);

/// The speed-up over the exact product if a pass ran at the speed of memory and all arithmetic at
/// its peak, which for the sampled terms is `speed` times that of BLAS.
double speedup_limit(const PlanInputs& inputs, Index directions, Index samples, double speed);

}  // namespace sketchmul
