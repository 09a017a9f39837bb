#pragma once

#include "plan/planner.hpp"
#include "steps/deflation.hpp"
#include "steps/sample_sum.hpp"

namespace sketchmul {

/// The exact terms of a deflation plus a sample of its residual ones, as it stands in `out`. Norms
/// and bounds are without the problem's factor.
template <class T>
class RunningSample {
 public:
  /// All that it is given must outlive it.
  RunningSample(Call& call, const Deflation<T>& deflation, const PlanInputs& inputs,
                const Plan& plan, MatrixView<T> out);

  Call& call() const { return call_; }
  const Deflation<T>& deflation() const { return deflation_; }
  const PlanInputs& inputs() const { return inputs_; }
  const ResidualForecast& residual() const { return residual_; }
  bool started() const { return std::isfinite(threshold_); }
  double threshold() const { return threshold_; }
  /// Foreseen, until there is a sample to measure.
  SampleBudget budget() const;

  /// Takes note that the true weights are so much of their ceilings.
  void correct_weights(double ratio);
  /// Raises the guess at the result's norm to what a small sample shows. A pilot that missed a few
  /// heavy terms guesses far too low, and so asks for far too many.
  void scout_norm();
  /// Whether a sample at this threshold should cost less than starting again without one.
  bool pays(double threshold, const ArithmeticOption& option) const;

  /// Brings the sample to a lower threshold.
  TermTotals descend(const Rung& rung, const Summation& how);
  /// Starts anew in narrow arithmetic, and also returns the bound of that arithmetic's probes.
  std::pair<TermTotals, double> start_narrow(const Rung& rung, Arithmetic arithmetic, Risk risk);
  /// Forgets the sample, so that the next one is a first.
  void restart();
  /// Bounds the distance from the product that the probes know.
  double judge(const Probes& probes, Risk risk) const;

  /// What to report, for an error of at most `bound`.
  Estimate estimate(const SamplePlan& plan, double bound) const;

 private:
  double factor() const { return deflation_.problem().factor; }
  double exact_terms_rounding(double other_mass) const;

  Call& call_;
  const Deflation<T>& deflation_;
  const PlanInputs& inputs_;
  ResidualForecast residual_;
  double rival_cost_;
  MatrixView<T> out_;
  ProductShape exact_shape_;
  double exact_mass_;
  double norm_ = 0;
  double threshold_ = std::numeric_limits<double>::infinity();
  double rounding_ = 0;  // Of the multiplications in the working precision.
  Index samples_ = 0;
};

}  // namespace sketchmul
