#pragma once

#include "product/request.hpp"
#include "steps/problem.hpp"

// From a request to its result and report.
namespace sketchmul {

template <class T>
Result<T> compute_new(const Request<T>& request);

template <class T>
Report compute_into(MatrixView<T> out, const Request<T>& request);

/// Fills in what a report says of an estimate and of its call.
void complete(Report& report, const Call& call, const Estimate& estimate);

}  // namespace sketchmul
