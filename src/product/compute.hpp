#pragma once

#include "product/request.hpp"

// From a request to its result and report.
namespace sketchmul {

template <class T>
Result<T> compute_new(const Request<T>& request);

template <class T>
Report compute_into(MatrixView<T> out, const Request<T>& request);

}  // namespace sketchmul
