#pragma once

#include "product/confidence.hpp"
#include "product/deflation.hpp"
#include "product/weight_profile.hpp"

namespace sketchmul {

/// What a small sample of its own shows of the residual terms, before the real one is drawn.
struct Survey {
  double weight_ratio = 1;  ///< True weights over their bounds, on average. It only steers.
  double cap = 0;
  double capped_eigenvalue = 0;

  /// An upper bound on λ for the terms lighter than a threshold.
  double eigenvalue(double threshold) const {
    return threshold <= cap ? capped_eigenvalue : std::numeric_limits<double>::infinity();
  }
};

/// Loads about `size` terms. With a `cap` of zero it does not bound λ.
template <class T>
Survey survey(Context& context, const Deflation<T>& deflation, const WeightProfile& bounds,
              double size, double cap, std::uint64_t seed, Risk risk);

}  // namespace sketchmul
