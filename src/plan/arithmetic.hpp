#pragma once

// What narrow arithmetic costs and how much it errs, for the planner.

#include <span>

#include "engine/tiling.hpp"
#include "plan/kernel_table.hpp"
#include "plan/rates.hpp"

namespace sketchmul {

/// What decides how well some terms round to integers. The defaults are those of normal noise.
struct RoundingForecast {
  /// The largest of 64 consecutive numbers in a column, over their root mean square.
  double peak_to_rms = 2.6;
  /// The factor by which that grows when the run is doubled.
  double peak_growth = 1.08;
  /// How many equal columns would share the squares as evenly, as a part of all columns.
  double evenness = 1;
  /// The squares of the longest column, over those of the average one.
  double longest_column = 1;
  /// Whether a column may have most of its length in a few numbers.
  bool peaky = false;

  /// The step of a run of so many terms, over the root mean square of its numbers.
  double step(const Encoding& encoding, Index run) const;
};

/// From a few terms of one side or two.
template <class T>
RoundingForecast forecast_rounding(std::span<const MatrixView<const T>> sides);

/// One way to multiply. Costs are in the planner's units.
struct ArithmeticOption {
  Arithmetic arithmetic;
  double speed = 1;  ///< Of the multiplication alone, over that of the caller's precision.
  double cost_per_term = 0;
  /// Its bound in the Frobenius norm: `noise` times the root of the sum of the terms' squared
  /// norms, plus `worst_case` times the sum of their norms.
  double noise = 0;
  double worst_case = 0;
  double true_noise = 0;  ///< The same for its true error.
  double step = 0;        ///< Of integers, over the root mean square of their column.
  /// Its bound on the entries, and what that would be for a column with one number in it.
  double entry = 0;
  double peaky_entry = 0;

  double cost(double terms) const { return terms * cost_per_term; }
};

ArithmeticOption working_arithmetic(const ProductShape& shape, Precision working);

/// The ways to multiply with these kernels, narrowest first.
std::vector<ArithmeticOption> narrow_arithmetic(const ProductShape& shape, Precision working,
                                                const NarrowKernels& kernels,
                                                const RoundingForecast& rounding, double delta);

/// An exact product of small whole numbers.
struct WholePlan {
  Arithmetic arithmetic;
  double limit = 0;  ///< The largest magnitude with which no sum can overflow.
  double speed = 0;  ///< Over that of float64.
  double cost = 0;
};

/// Up to here, float64 holds every whole number.
constexpr double largest_exact_sum = 0x1p53;

/// The fastest integer kernel for whole numbers up to this magnitude, if it beats float64.
std::optional<WholePlan> plan_whole_numbers(const ProductShape& shape, double largest);

}  // namespace sketchmul
