#pragma once

#include "bounds/confidence.hpp"
#include "steps/problem.hpp"

namespace sketchmul {

/// Writes an estimate that meets the call's tolerance, or else the exact product, to `out`, which
/// has contiguous rows. Its bound fails with the probability of `risk`.
template <class T>
Estimate solve(Call& call, const Problem<T>& problem, MatrixView<T> out, Risk risk);

}  // namespace sketchmul
