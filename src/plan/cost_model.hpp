#pragma once

#include <cmath>

#include "plan/plan_inputs.hpp"
#include "plan/rates.hpp"

// What each part of a call costs, in the unit of rates.hpp.
namespace sketchmul {

/// The terms that a pilot keeps apart to make its forecasts from.
inline Index holdout_size(const ProductShape& shape) {
  return std::min<Index>(limits::holdout_terms, shape.terms / 2);
}

inline double call_cost(const PlanInputs& inputs) {
  return inputs.on_cluster ? rates::cluster_round : rates::call;
}

/// Probes are in float64, and the rates are for a caller in float32.
inline double probe_rate(const PlanInputs& inputs, Index probes) {
  return rates::probe * static_cast<double>(probes) /
         (inputs.working == Precision::float64 ? 2 : 1);
}

/// Two passes over some rows, and the factorisations between them.
inline double training_cost(double rows, double width, double k) {
  return 2 * rows * width * (rates::pass + rates::pass_direction * k) +
         k * width * (rates::train + rates::train_direction * k) + rates::eigensystem * k * k * k;
}

inline double exact_terms(const PlanInputs& inputs, double k) {
  return inputs.shape.symmetric ? k : 2 * k;
}

inline double exact_cost(const ProductShape& shape) {
  return static_cast<double>(shape.terms) *
         std::max(shape.flops_per_term(), rates::read * static_cast<double>(shape.term_width()));
}

/// By BLAS, by nonzeros or in whole numbers, whichever is least.
inline double exact_cost(const PlanInputs& inputs) {
  const double cost = std::min(exact_cost(inputs.shape), inputs.sparse_cost);
  return inputs.whole ? std::min(cost, inputs.whole->cost) : cost;
}

/// Approximations work on dense blocks, so even a forced one gives way to a product by nonzeros
/// that is far cheaper. This is the most that it may cost.
inline double most_for_forced(const PlanInputs& inputs) {
  return limits::forced_over_sparse * inputs.sparse_cost + limits::negligible;
}

/// Of one residual term.
inline double load_cost(const PlanInputs& inputs, Index directions) {
  return inputs.width() * ((inputs.scattered ? rates::scattered_gather : rates::gather) +
                           rates::subtract_direction * static_cast<double>(directions));
}

inline double stage_cost(const PlanInputs& inputs, PilotStage stage) {
  const auto terms = static_cast<double>(stage.rows);
  const auto k = static_cast<double>(stage.directions);
  if (inputs.short_sum) {
    const double holdout = 2 * limits::holdout_columns;
    return inputs.terms() * (terms * rates::scattered_gather + holdout * 2 * rates::holdout) +
           training_cost(terms, inputs.terms(), k) + rates::call;
  }
  const auto holdout = static_cast<double>(holdout_size(inputs.shape));
  return (terms + holdout) * load_cost(inputs, 0) + holdout * inputs.width() * rates::holdout +
         training_cost(terms, inputs.width(), k) + call_cost(inputs);
}

/// The fused pass, the fit, and the exact terms.
inline double deflation_cost(const PlanInputs& inputs, Index directions) {
  const auto k = static_cast<double>(directions);
  // The pass takes directions four at a time, and is no faster without any.
  const auto taken = static_cast<double>(round_up(std::max<Index>(directions, 1), 4));
  // For a bound on every entry, a second pass finds the peaks of the residuals.
  const double peaks = inputs.tolerance.norm == Norm::entry
                           ? rates::read + rates::peaks + rates::subtract_direction * k
                           : 0;
  const double per_term = inputs.width() * (rates::pass + rates::pass_direction * taken + peaks) +
                          rates::weigh + rates::weigh_square * k * k;
  const double model =
      k * inputs.width() * (rates::fit + rates::fit_direction * k) + rates::eigensystem * k * k * k;
  return inputs.terms() * per_term + model +
         exact_terms(inputs, k) * inputs.shape.flops_per_term() + call_cost(inputs);
}

inline double sample_cost(const PlanInputs& inputs, Index directions,
                          const ArithmeticOption& option, double samples) {
  // The terms are in cache once they have been loaded.
  const double reading =
      option.arithmetic.precision < inputs.working ? rates::read * inputs.width() : 0;
  const double candidates = std::min(samples * expected::candidates_per_sample, inputs.terms());
  return candidates * load_cost(inputs, directions) +
         samples * std::max(option.cost_per_term - reading, 0.0);
}

inline double presample_cost(const PlanInputs& inputs, Index directions, double terms) {
  const auto narrower = static_cast<double>(std::min(inputs.shape.rows, inputs.shape.cols));
  return terms * (expected::candidates_per_sample * load_cost(inputs, directions) +
                  rates::lanczos * narrower);
}

/// Of a pass that only probes the terms.
inline double probing_cost(const PlanInputs& inputs, Index probes) {
  const double sides = inputs.shape.symmetric ? 2 : 1;
  return inputs.terms() * inputs.width() *
             (rates::probe_pass + sides * probe_rate(inputs, probes)) +
         rates::normal_number * static_cast<double>(probes) * inputs.width() + call_cost(inputs);
}

/// Of probing the result.
inline double judging_cost(const PlanInputs& inputs, Index probes) {
  return inputs.entries() * (rates::judge + probe_rate(inputs, probes));
}

/// Of finding the terms that are too peaky for integers.
inline double outliers_cost(const PlanInputs& inputs) {
  return inputs.terms() * inputs.width() * (rates::read + rates::peaks) + call_cost(inputs);
}

/// For a short sum: mixing its terms into so many, and multiplying those.
inline double mixing_cost(const PlanInputs& inputs, Index directions) {
  const auto k = static_cast<double>(directions);
  return inputs.terms() * inputs.width() * (rates::read + rates::mix_direction * k) +
         k * inputs.shape.flops_per_term();
}

/// What its residuals cost beyond a narrow product of as many terms.
inline double mixed_residuals_cost(const PlanInputs& inputs, Index directions) {
  const double subtracting =
      rates::gather + rates::subtract_direction * static_cast<double>(directions);
  return inputs.terms() * inputs.width() * subtracting + rates::revisit * inputs.entries();
}

/// The speed-up over the exact product if a pass ran at the speed of memory and all arithmetic at
/// its peak, which for the sampled terms is `speed` times that of BLAS.
inline double speedup_limit(const PlanInputs& inputs, Index directions, Index samples,
                            double speed) {
  const auto k = static_cast<double>(directions);
  const double pass = inputs.terms() * inputs.width() * std::max(rates::read, 4 * k);
  const double terms = static_cast<double>(samples) / speed + exact_terms(inputs, k);
  return exact_cost(inputs) / (pass + terms * inputs.shape.flops_per_term());
}

}  // namespace sketchmul
