#pragma once

#include "product/request.hpp"

namespace sketchmul {

/// For a request that left the range of T on the way: answers it exactly, in float64, with each
/// column scaled by a power of two. Nothing if the terms are on a cluster, or if that fails too.
/// Throws RangeError if the result itself overflows.
template <class T>
std::optional<Result<T>> answer_rescaled(const Request<T>& request);

}  // namespace sketchmul
