#pragma once

#include "bounds/confidence.hpp"
#include "core/context.hpp"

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

/// The θ with P(χ² ≤ θ) = e⁻ˣ, for χ² with that many degrees of freedom.
double chi_squared_floor(Index degrees, double x);

/// An upper bound on the largest eigenvalue of rowsᵀ·rows, from a few steps of Lanczos' method on
/// random vectors. It stops early once it is within `slack` of the truth.
template <class T>
double eigenvalue_ceiling(Context& context, ConstView<T> rows, double slack,
                          const StreamFor<Purpose::spectrum>& stream, Risk risk);

}  // namespace sketchmul
