#pragma once

#include "product/running_sample.hpp"

namespace sketchmul {

/// Draws a sample, bounds its error from its weights, and refines it until that meets the
/// tolerance. Returns nothing once going on would not pay.
template <class T>
std::optional<Estimate> certify_by_weights(RunningSample<T>& sample, const SamplePlan& plan,
                                           Risk risk);

}  // namespace sketchmul
