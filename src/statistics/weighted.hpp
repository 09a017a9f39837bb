#pragma once

#include "product/request.hpp"

namespace sketchmul {

/// A Gram matrix, covariance or correlation of weighted rows. It is the certified product of the
/// rows once they are centred and scaled, and its bound adds the worst rounding of that step.
template <class T>
Result<T> weighted_product(const Request<T>& request);

}  // namespace sketchmul
