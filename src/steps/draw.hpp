#pragma once

#include "random/stream.hpp"
#include "steps/residuals.hpp"

namespace sketchmul {

/// A sample without replacement: term k is kept if its uniform number is below wₖ/τ. Its bound on
/// wₖ makes a term a candidate, and its true weight, known once it is loaded, decides.
template <class T>
class Draw {
 public:
  struct Candidate {
    double uniform;
    double weight;  ///< The bound, until the term has been loaded.

    bool kept_at(double threshold) const { return uniform * threshold < weight; }
  };

  Draw(Context& context, Residuals<T> residuals, const RandomStream& stream, double threshold);

  const Residuals<T>& residuals() const { return residuals_; }
  Index size() const { return std::ssize(terms_); }
  Index term(Index i) const { return terms_[i]; }
  std::span<const Candidate> candidates() const { return candidates_; }
  /// The sum of the bounds of all other terms.
  double other_mass() const { return other_mass_; }

  /// Loads some candidates, and moves to the top of the panel those that are kept and have a
  /// positive coefficient(weight), multiplied by it. Returns how many those are.
  Index load(Range candidates, Panel<T> to,
             const std::function<double(const Candidate&)>& coefficient);

 private:
  Residuals<T> residuals_;
  double threshold_;
  std::vector<Index> terms_;
  std::vector<Candidate> candidates_;
  double other_mass_ = 0;
};

}  // namespace sketchmul
