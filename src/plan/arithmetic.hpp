#pragma once

#include <vector>

#include "gemm/arithmetic.hpp"
#include "gemm/multiply.hpp"
#include "gemm/narrow_kernels.hpp"

// What narrow arithmetic costs and how much it errs, for the planner.
namespace sketchmul {

/// The next precision up, for any but the widest.
inline Precision wider(Precision precision) {
  return static_cast<Precision>(static_cast<int>(precision) + 1);
}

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

  double cost(double terms) const { return fixed_cost + terms * cost_per_term; }
};

ArithmeticOption working_arithmetic(const ProductShape& shape, Precision working);

/// The options narrower than `working` that this processor can run, narrowest first. `crest` is the
/// ratio of a panel's largest entries to its typical ones. The variable SKETCHMUL_NARROW may name
/// one format to treat as fast and no other, or be "off".
std::vector<ArithmeticOption> narrow_arithmetic(const ProductShape& shape, Precision working,
                                                double crest, double delta);

}  // namespace sketchmul
