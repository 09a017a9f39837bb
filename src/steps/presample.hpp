#pragma once

#include "bounds/confidence.hpp"
#include "steps/deflation.hpp"
#include "steps/weight_profile.hpp"

namespace sketchmul {

/// What a small sample of its own shows of the residual terms, before the real one is drawn.
struct Presample {
  double weight_ratio = 1;  ///< True weights over their bounds, on average. It only steers.
  double cap = 0;
  double capped_eigenvalue = 0;

  /// An upper bound on λ for the terms lighter than a threshold.
  double eigenvalue(double threshold) const {
    return threshold <= cap ? capped_eigenvalue : std::numeric_limits<double>::infinity();
  }
};

/// Draws the presample's terms.
template <class T>
struct PresampleTerms {
  static constexpr StepKind kind = StepKind::presample;
  struct Found {
    Tile<T> rows;  ///< Their Gram matrix is this chunk's part of Ĥ/τ′.
    Index candidates = 0;
    double ratios = 0;  ///< The sum of the candidates' true weights over their bounds.

    auto fields() { return std::tie(rows, candidates, ratios); }
  };

  ResidualModels<T> models;
  std::uint64_t seed = 0;
  double threshold = 0;
  double cap = 0;

  auto fields() { return std::tie(models, seed, threshold, cap); }
  Listed<Found> run(Context& context, const Chunk<T>& chunk) const;
};

/// Loads about `size` terms, and at least a few dozen. With a `cap` of zero it does not bound λ.
template <class T>
Presample presample(Context& context, const Deflation<T>& deflation, double size, double cap,
                    std::uint64_t seed, Risk risk);

}  // namespace sketchmul
