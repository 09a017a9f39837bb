#pragma once

#include "product/request.hpp"
#include "steps/problem.hpp"

namespace sketchmul {

/// A plain product of a sparse matrix in memory, where sorting it by terms would take longer than
/// multiplying it. It is multiplied where it lies, and its rounding is bounded in the same pass.
/// Nothing for any other request, or if that bound is not finite or misses the tolerance: `result`
/// may then have been written, or replaced by another matrix of its shape.
template <class T>
std::optional<Estimate> one_pass_product(Call& call, const Request<T>& request, Matrix<T>& result);

}  // namespace sketchmul
