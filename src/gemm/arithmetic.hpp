#pragma once

#include "core/range.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul {

/// The precision of a product, and how many probes judge it. None are needed in the caller's own.
struct Arithmetic {
  Precision precision = Precision::float64;
  Index probes = 0;

  bool narrow() const { return probes > 0; }
};

}  // namespace sketchmul
