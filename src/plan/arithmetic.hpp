#pragma once

#include <vector>

#include "engine/arithmetic.hpp"
#include "engine/kernel_table.hpp"
#include "engine/multiply.hpp"
#include "engine/narrow_kernels.hpp"
#include "engine/rounding_forecast.hpp"

// What narrow arithmetic costs and how much it errs, for the planner.
namespace sketchmul {

/// One way to multiply. Costs are in the planner's units.
struct ArithmeticOption {
  Arithmetic arithmetic;
  double speed = 1;  ///< Of the multiplication alone, over that of the caller's precision.
  double cost_per_term = 0;
  double fixed_cost = 0;
  /// The bound that the probes should give: `noise` times the root of the sum of the terms' squared
  /// norms, plus `bias` times the norm of their sum.
  double noise = 0;
  double bias = 0;
  /// The parts of those that are owed to its probes.
  double margin = 1;
  double probing_per_term = 0;

  double cost(double terms) const { return fixed_cost + terms * cost_per_term; }
  /// The same arithmetic where other probes judge it, with its true error.
  ArithmeticOption without_probes() const {
    return {arithmetic, speed, cost_per_term - probing_per_term, 0, noise / margin, bias / margin};
  }
};

/// What the bound from so many probes should come to, over the true error of narrow arithmetic.
double rounding_margin(const ProductShape& shape, Index probes, double delta);

ArithmeticOption working_arithmetic(const ProductShape& shape, Precision working);

/// The ways to multiply with these kernels, narrowest first.
std::vector<ArithmeticOption> narrow_arithmetic(const ProductShape& shape, Precision working,
                                                const NarrowKernels& kernels,
                                                const RoundingForecast& rounding, double delta);

/// The cheapest way to multiply in int16 that should meet `rtol` with much to spare, as nothing is
/// known of the terms. Nothing if it would not save time.
std::optional<ArithmeticOption> unpiloted_arithmetic(const ProductShape& shape, Precision working,
                                                     NarrowKernels kernels, double rtol,
                                                     double delta);

}  // namespace sketchmul
