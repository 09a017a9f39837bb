#pragma once

#include "product/request.hpp"
#include "steps/problem.hpp"

// From a request to its result and report.
namespace sketchmul {

template <class T>
Result<T> compute_new(const Request<T>& request);

template <class T>
Report compute_into(MatrixView<T> out, const Request<T>& request);

/// Writes an estimate that meets the call's tolerance, or else the exact product, to `out`, which
/// has contiguous rows. Its bound fails with the probability of `risk`.
template <class T>
Estimate solve(Call& call, const Problem<T>& posed, MatrixView<T> out, Risk risk);

/// A bound on the error of a result with this norm, over the norm of the true one.
inline double relative_bound(double bound, double norm) {
  return bound == 0 ? 0 : bound < norm ? bound / (norm - bound) : unbounded;
}

/// Fills in what a report says of an estimate and of its call.
void complete(Report& report, const Call& call, const Estimate& estimate);

}  // namespace sketchmul
