#pragma once

#include <limits>
#include <vector>

#include "plan/arithmetic.hpp"
#include "steps/problem.hpp"
#include "steps/weight_profile.hpp"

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
  bool in_memory = true;  ///< Another pass costs no more than its arithmetic.

  double terms() const { return static_cast<double>(shape.terms); }
  double width() const { return static_cast<double>(shape.term_width()); }
  double entries() const {
    return static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  }
};

/// The size of one stage of a pilot.
struct PilotStage {
  Index directions = 0;
  Index terms = 0;
};

}  // namespace sketchmul
