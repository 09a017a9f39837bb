#pragma once

#include "plan/mixing_pilot.hpp"
#include "plan/planner.hpp"

// Compressing a short sum: with orthonormal rows V and P = VᵀV,
// Lᵀ·R = (V·L)ᵀ·(V·R) + ((I − P)·L)ᵀ·((I − P)·R).
namespace sketchmul {

/// The terms of a problem in memory, mapped and centred.
template <class T>
class TermsAtHand {
 public:
  static bool copies(const Problem<T>& problem) {
    return problem.mapped || problem.centred || !problem.sides.front().source->dense() ||
           !problem.sides.back().source->dense();
  }

  TermsAtHand(Call& call, Problem<T> problem);

  /// The same problem, with shifts if it is centred.
  const Problem<T>& problem() const { return problem_; }
  Panel<const T> panel() const { return panel_; }

 private:
  Problem<T> problem_;
  std::vector<Tile<T>> copies_;
  Panel<const T> panel_;
};

/// Multiplies the mixed terms, and drops the residual ones or multiplies them in narrow arithmetic.
/// Returns nothing if probes do not find that within the tolerance; `out` is then unspecified.
template <class T>
std::optional<Estimate> mixed_product(Call& call, const TermsAtHand<T>& terms,
                                      const MixingPilot<T>& pilot, const PlanInputs& inputs,
                                      const Forecast& forecast, const MixingPlan& plan,
                                      MatrixView<T> out, Risk risk);

}  // namespace sketchmul
