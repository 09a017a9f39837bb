#pragma once

#include "steps/draw.hpp"
#include "steps/summation.hpp"

namespace sketchmul {

/// Brings a sample to a lower threshold. With ρ the ratio of the thresholds, the new estimate is ρ
/// times the old plus terms with non-negative coefficients, of which those that were kept and stay
/// light need none. This multiplies out those terms.
template <class T>
struct SumSample {
  static constexpr StepKind kind = StepKind::sum_sample;

  ResidualModels<T> models;
  RandomStream inclusion{0, Purpose::inclusion};
  double threshold = 0;
  double previous_threshold = 0;  ///< Infinite for the first.
  Summation how;

  auto fields() { return std::tie(models, inclusion, threshold, previous_threshold, how); }
  TermTotals run(Context& context, const Chunk<T>& chunk, const Destination<T>& to) const;

  /// Draws the chunk's sample, and lets `use` load each of its terms, times its coefficient, once.
  /// Returns what `use` does, with the evidence of the sample.
  TermTotals with_terms(Context& context, const Chunk<T>& chunk,
                        const std::function<TermTotals(const PanelLoader<T>&)>& use) const;
};

}  // namespace sketchmul
