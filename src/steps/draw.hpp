#pragma once

#include "steps/residuals.hpp"
#include "steps/summation.hpp"

namespace sketchmul {

/// A sample without replacement: term k is kept if its uniform number is below wₖ/τ. Its bound on
/// wₖ makes a term a candidate, and its true weight, known once it is loaded, decides.
template <class T>
class Draw {
 public:
  /// A candidate with its true weight.
  struct Term {
    double uniform;
    double weight;

    bool kept_at(double threshold) const { return uniform * threshold < weight; }
  };

  Draw(Context& context, Residuals<T> residuals, const RandomStream& stream, double threshold);

  Index size() const { return std::ssize(terms_); }

  /// Loads some candidates, writes their true weights to their places in `weights`, and moves to
  /// the top of the panel those that are kept and have a positive coefficient, multiplied by it.
  /// Returns how many those are.
  Index load(Range candidates, Panel<T> to, std::span<double> weights,
             const std::function<double(const Term&)>& coefficient) const;

  /// These take the true weights of all candidates. The first gives the count and the evidence.
  TermTotals totals(std::span<const double> weights) const;
  double sum_over_bounds(std::span<const double> weights) const;

 private:
  Residuals<T> residuals_;
  double threshold_;
  std::vector<Index> terms_;
  std::vector<double> uniforms_;
  double other_mass_ = 0;  // The sum of the bounds of all other terms.
};

/// Subtracting the model, and casting and applying the root of a coefficient, on each side.
constexpr Index loading_roundings = 8;

/// Draws a sample of the residual terms, and multiplies it out.
template <class T>
struct SumSample {
  static constexpr StepKind kind = StepKind::sum_sample;

  ResidualModels<T> models;
  StreamFor<Purpose::inclusion> inclusion{0};
  double threshold = 0;
  Summation how;

  auto fields() { return std::tie(models, inclusion, threshold, how); }
  TermTotals run(Context& context, const Chunk<T>& chunk, const Destination<T>& to) const {
    return with_terms(context, chunk, [&](const PanelLoader<T>& loader) {
      return sum_loaded(context, chunk.problem, loader, how, to);
    });
  }

  /// Lets `use` load each kept term of the chunk, over its probability, once. Returns what `use`
  /// does, with the count and the evidence of the sample.
  TermTotals with_terms(Context& context, const Chunk<T>& chunk,
                        const std::function<TermTotals(const PanelLoader<T>&)>& use) const;
};

}  // namespace sketchmul
