#pragma once

#include "plan/planner.hpp"
#include "plan/sample_plan.hpp"
#include "steps/deflation.hpp"

namespace sketchmul {

/// The exact terms of a deflation plus a sample of its residual ones, as it stands in `out`. Norms
/// and bounds are without the problem's factor.
template <class T>
class RunningSample {
 public:
  /// All that it is given must outlive it.
  RunningSample(Call& call, const Deflation<T>& deflation, const PlanInputs& inputs,
                const Attempt& attempt, MatrixView<T> out);

  Call& call() const { return call_; }
  const Deflation<T>& deflation() const { return deflation_; }
  const PlanInputs& inputs() const { return inputs_; }
  const ResidualForecast& residual() const { return residual_; }
  /// Infinite until there is a sample.
  double threshold() const { return threshold_; }
  /// Foreseen, until there is a sample to measure.
  SampleBudget budget() const;

  /// Takes note that the true weights are so much of their ceilings.
  void correct_weights(double ratio);
  /// Whether a sample at this threshold should cost less than starting again without one.
  bool pays(double threshold, const ArithmeticOption& option) const;

  /// Brings the sample to a lower threshold. The risk is for narrow arithmetic.
  SampleEvidence descend(const Rung& rung, const ArithmeticOption& option, Risk risk);
  /// Bounds every error but that of sampling.
  ErrorBound rounding() const { return deflation_.rounding() + arithmetic_; }
  /// Bounds the distance from the product that the probes know.
  double judge(const Probes& probes, Risk risk) const;

  /// What to report for this bound, if that meets the tolerance.
  std::optional<Estimate> accepted(Certificate certificate, const ErrorBound& bound) const;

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
  double norm_ = 0;
  double threshold_ = unbounded;
  ErrorBound arithmetic_ = {0, 0};
  ArithmeticOption first_option_;
  Index samples_ = 0;
};

}  // namespace sketchmul
