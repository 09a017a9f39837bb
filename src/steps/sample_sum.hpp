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

  /// The parts of `run`. The loader has the drawn terms, each times its coefficient, and then the
  /// extra.
  Draw<T> draw(Context& context, const Chunk<T>& chunk) const;
  PanelLoader<T> loader(Draw<T>& drawn, Panel<const T> extra) const;
  /// Once the terms have been loaded.
  TermTotals evidence(const Draw<T>& drawn) const;
};

}  // namespace sketchmul
