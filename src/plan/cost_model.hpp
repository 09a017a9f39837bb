#pragma once

#include "plan/plan_inputs.hpp"
#include "plan/rates.hpp"

// What each part of a call costs, in the unit of rates.hpp.
namespace sketchmul {

/// The terms that a pilot keeps apart to make its forecasts from.
inline Index holdout_size(const ProductShape& shape) {
  return std::min<Index>(limits::holdout_terms, shape.terms / 2);
}

double exact_cost(const ProductShape& shape);
/// By BLAS, by nonzeros or in whole numbers, whichever is least.
double exact_cost(const PlanInputs& inputs);

/// Approximations work on dense blocks, so even a forced one gives way to a product by nonzeros
/// that is far cheaper. This is the most that it may cost.
double most_for_forced(const PlanInputs& inputs);

double stage_cost(const PlanInputs& inputs, PilotStage stage);
/// The fused pass, the fit, and the exact terms.
double deflation_cost(const PlanInputs& inputs, Index directions);
/// Of one residual term.
double load_cost(const PlanInputs& inputs, Index directions);
double sample_cost(const PlanInputs& inputs, Index directions, const ArithmeticOption& option,
                   double samples);
double presample_cost(const PlanInputs& inputs, Index directions, double terms);
/// Of a pass that only probes the terms.
double probing_cost(const PlanInputs& inputs, Index probes);
/// Of probing the result.
double judging_cost(const PlanInputs& inputs, Index probes);

/// Of finding the terms that are too peaky for integers.
double outliers_cost(const PlanInputs& inputs);

/// For a short sum: mixing its terms into so many, and multiplying those.
double mixing_cost(const PlanInputs& inputs, Index directions);
/// What its residuals cost beyond a narrow product of as many terms.
double mixed_residuals_cost(const PlanInputs& inputs, Index directions);

/// The speed-up over the exact product if a pass ran at the speed of memory and all arithmetic at
/// its peak, which for the sampled terms is `speed` times that of BLAS.
double speedup_limit(const PlanInputs& inputs, Index directions, Index samples, double speed);

}  // namespace sketchmul
