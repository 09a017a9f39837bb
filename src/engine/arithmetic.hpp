#pragma once

#include <array>

#include "core/range.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul {

constexpr std::array precisions_from_narrowest = {Precision::int8, Precision::int16,
                                                  Precision::float32, Precision::float64};

inline bool is_narrower(Precision a, Precision b) {
  const auto& all = precisions_from_narrowest;
  return std::find(all.begin(), all.end(), a) < std::find(all.begin(), all.end(), b);
}

/// The next precision up, or the widest.
inline Precision wider(Precision precision) {
  const auto& all = precisions_from_narrowest;
  return *std::find_if(all.begin(), all.end() - 1,
                       [&](Precision other) { return is_narrower(precision, other); });
}

/// The precision of a product, and how many probes judge it. None are needed in the caller's own.
struct Arithmetic {
  Precision precision = Precision::float64;
  Index probes = 0;
  /// For integers, the most terms that share a step. Longer runs are faster and coarser.
  Index run = 128;
  /// For integers. It doubles the variance of rounding to nearest, but has no bias.
  bool stochastic = false;

  bool narrow() const { return probes > 0; }
};

}  // namespace sketchmul
