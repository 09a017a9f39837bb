#pragma once

#include "bounds/confidence.hpp"

// The bound on the sampling error. docs/proofs.md derives it and uses the same letters.
namespace sketchmul {

/// What a sample at threshold τ shows of the light terms, those with weight w < τ.
struct SampleEvidence {
  double threshold = 0;
  double kept = 0;          ///< How many light terms were kept.
  double variance = 0;      ///< σ̂² = Σ τ(τ − w) over them.
  double mass_ceiling = 0;  ///< A sure upper bound on m = Σ w over all light terms.
};

/// Upper bounds on the three figures of the light terms that govern the error.
struct LightTerms {
  double threshold = 0;
  double variance = 0;    ///< σ² = Σ w(τ − w)
  double mass = 0;        ///< m = Σ w
  double eigenvalue = 0;  ///< λ, of H = Σ w·âᵀâ
};

/// An upper bound on the mean of a sum of independent terms in [0, range] that came to `observed`.
/// It fails with probability e⁻ˣ.
double mean_ceiling(double observed, double range, double x);

/// Bounds the error of the sample. It fails with probability e⁻ˣ + e⁻ʸ.
double martingale_bound(const LightTerms& light, double x, double y);

/// The bound on the error from what a sample shows. `eigenvalue` bounds λ, and may be infinite.
double certify_sample(const SampleEvidence& evidence, double eigenvalue, Risk risk);

}  // namespace sketchmul
