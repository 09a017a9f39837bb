#pragma once

#include <span>

#include "core/range.hpp"

namespace sketchmul {

/// From a few terms of one side or two, the ratio of a panel's largest entries to its typical ones,
/// as far as it matters to int8: the relative error of a number is this over levels·√6.
template <class T>
double forecast_crest(std::span<const MatrixView<const T>> sides);

}  // namespace sketchmul
