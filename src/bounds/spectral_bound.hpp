#pragma once

#include "bounds/confidence.hpp"
#include "core/context.hpp"

namespace sketchmul {

/// The θ with P(χ² ≤ θ) = e⁻ˣ, for χ² with that many degrees of freedom.
double chi_squared_floor(Index degrees, double x);

/// An upper bound on the largest eigenvalue of rowsᵀ·rows, from a few steps of Lanczos' method on
/// random vectors. It stops early once it is within `slack` of the truth.
template <class T>
double eigenvalue_ceiling(Context& context, ConstView<T> rows, double slack,
                          const StreamFor<Purpose::spectrum>& stream, Risk risk);

}  // namespace sketchmul
