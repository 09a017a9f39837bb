#pragma once

#include <limits>

#include "core/range.hpp"
#include "sketchmul/error.hpp"

// The OpenBLAS that ships inside the Python package prefixes its symbols.
#ifdef SKETCHMUL_SCIPY_OPENBLAS
#define SKETCHMUL_BLAS(name) scipy_##name
#else
#define SKETCHMUL_BLAS(name) name
#endif

namespace sketchmul {

inline bool fits_blas_int(Index value) {
  return value <= std::numeric_limits<int>::max();
}

inline int blas_int(Index value) {
  if (!fits_blas_int(value)) throw ShapeError("a dimension exceeds the 32-bit indices of BLAS");
  return static_cast<int>(value);
}

/// Picks the routine that matches `T`.
template <class T, class Single, class Double>
auto by_precision(Single single, Double twice) {
  if constexpr (std::is_same_v<T, float>) {
    return single;
  } else {
    return twice;
  }
}

}  // namespace sketchmul
