#pragma once

#include <span>

#include "kernels/integer_kernel.hpp"

namespace sketchmul {

/// What decides how well some terms round to integers. The defaults are those of normal noise.
struct RoundingForecast {
  /// The largest of 64 consecutive numbers in a column, over their root mean square.
  double peak_to_rms = 2.6;
  /// The factor by which that grows when the run is doubled.
  double peak_growth = 1.08;
  /// How many equal columns would share the squares as evenly, as a part of all columns.
  double evenness = 1;
  /// Whether a column may have most of its length in a few numbers.
  bool peaky = false;

  /// The step of a run of so many terms, over the root mean square of its numbers.
  double step(const Encoding& encoding, Index run) const;
};

/// From a few terms of one side or two.
template <class T>
RoundingForecast forecast_rounding(std::span<const MatrixView<const T>> sides);

}  // namespace sketchmul
