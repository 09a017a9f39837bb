#pragma once

#include <cmath>
#include <limits>

#include "gemm/tiling.hpp"

// The model of rounding in the caller's own precision, which docs/promise.md states.
namespace sketchmul {

template <class T>
constexpr double unit_roundoff = std::numeric_limits<T>::epsilon() / 2;

/// The allowance for a product with this norm whose terms' norms add up to `mass`.
template <class T>
double rounding_allowance(const ProductShape& shape, double norm, double mass) {
  const auto terms = static_cast<double>(shape.terms);
  const double carries = std::is_same_v<T, double> ? terms / 1024 : 0;
  const double length = std::min(terms, 1024.0) + carries;
  const double entries = static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  // The smallest normal number, because arithmetic on smaller ones is very slow.
  const double underflow = terms * std::sqrt(entries) * std::numeric_limits<T>::min();
  constexpr double u = unit_roundoff<T>;
  return u * std::sqrt(length) * 4 * norm + u * (std::sqrt(length) / 4 + 2) * mass +
         std::min(mass, underflow);
}

/// How far, relative to a row's squared norm, a computed sum of squares or a difference of two may
/// fall short.
template <class T>
double norm_allowance(Index width) {
  return (8 * std::sqrt(static_cast<double>(width)) + 32) * unit_roundoff<T>;
}

/// What underflow may take from a row's squared norm.
template <class T>
double norm_floor(Index width) {
  return static_cast<double>(width) * std::numeric_limits<T>::min();
}

}  // namespace sketchmul
