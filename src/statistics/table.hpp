#pragma once

#include "product/request.hpp"

namespace sketchmul {

/// A covariance or a correlation with gaps or of ranks. It is exact, in float64, whatever the
/// tolerance, and its bound is the worst case of its rounding.
template <class T>
Result<T> table_statistic(const Request<T>& request);

}  // namespace sketchmul
