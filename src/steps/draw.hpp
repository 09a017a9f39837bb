#pragma once

#include "bounds/certificate.hpp"
#include "core/random.hpp"
#include "steps/residuals.hpp"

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

  const Residuals<T>& residuals() const { return residuals_; }
  Index size() const { return std::ssize(terms_); }

  /// Loads some candidates, writes their true weights to their places in `weights`, and moves to
  /// the top of the panel those that are kept and have a positive coefficient, multiplied by it.
  /// Returns how many those are.
  Index load(Range candidates, Panel<T> to, std::span<double> weights,
             const std::function<double(const Term&)>& coefficient) const;

  /// These take the true weights of all candidates.
  SampleEvidence evidence(std::span<const double> weights) const;
  Index count_kept(std::span<const double> weights) const;
  double sum_over_bounds(std::span<const double> weights) const;

 private:
  Residuals<T> residuals_;
  double threshold_;
  std::vector<Index> terms_;
  std::vector<double> uniforms_;
  double other_mass_ = 0;  // The sum of the bounds of all other terms.
};

}  // namespace sketchmul
