#pragma once

// All that the planner knows.

#include "bounds/tolerance.hpp"
#include "engine/tiling.hpp"
#include "plan/arithmetic.hpp"
#include "steps/weight_profile.hpp"

namespace sketchmul {

/// The residual terms after deflating some directions, as a pilot sees them.
struct ResidualForecast {
  Index directions = 0;
  WeightProfile weights;
  double coherence = 1;      ///< The norm of their sum over the sum of their norms.
  double concentration = 1;  ///< The same for the Gram matrix of their narrower side.
  /// For a bound on every entry, with the columns scaled to a mean square of one: the terms' peaks,
  /// and the most variance that a threshold of one gives an entry, for each term.
  WeightProfile peaks = {};
  double entry_variance = 1;

  double norm() const { return coherence * weights.mass(); }
};

struct Forecast {
  double norm = 0;                          ///< Of the whole product.
  std::vector<ResidualForecast> residuals;  ///< By rising directions, starting with none.
};

/// The tolerance is in the units of the forecast.
struct PlanInputs {
  ProductShape shape;
  Tolerance tolerance;
  Method method = Method::automatic;
  double delta = 1e-3;
  Precision working = Precision::float32;
  bool unit_diagonal = false;
  bool scattered = false;  ///< The numbers of one term lie far apart.
  bool on_cluster = false;
  bool in_memory = true;  ///< Another pass costs no more than its arithmetic.
  /// The sum is short, so directions mix its terms. Otherwise they mix the columns.
  bool short_sum = false;
  /// Of the exact product by nonzeros, if an operand is sparse.
  double sparse_cost = unbounded;
  /// How many numbers memory allows to be kept for each term of each side.
  double room_per_term = unbounded;
  std::optional<WholePlan> whole = {};  ///< If the terms seem to be small whole numbers.
  std::vector<ArithmeticOption> narrow = {};
  RoundingForecast rounding = {};

  double terms() const { return static_cast<double>(shape.terms); }
  double width() const { return static_cast<double>(shape.term_width()); }
  double entries() const {
    return static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  }
  /// What the entries may err by before a unit diagonal adds to it.
  double entry_tolerance() const {
    return tolerance.rtol * (unit_diagonal ? expected::before_rescaling : 1);
  }
};

/// The size of one stage of a pilot.
struct PilotStage {
  Index directions = 0;
  Index rows = 0;  ///< Terms, or for a short sum columns.
};

}  // namespace sketchmul
