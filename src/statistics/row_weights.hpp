#pragma once

#include <vector>

#include "product/request.hpp"

namespace sketchmul {

inline bool is_weighted(const Options& options) {
  return options.weights || options.fweights || options.aweights;
}

/// The weight with which each row's term enters the result, divisor included.
struct RowWeights {
  std::vector<double> roots;  ///< Each is right to eight roundings, but for the divisor.
  double total = 0;           ///< The sum of the weights.
  double divisor_error = 0;   ///< Relative.
};

/// Throws ArgumentError or ShapeError for weights that the operation cannot use.
RowWeights row_weights(Operation operation, const Options& options, Index rows);

}  // namespace sketchmul
