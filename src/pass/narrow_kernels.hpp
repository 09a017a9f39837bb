#pragma once

#include "pass/multiply.hpp"
#include "random/stream.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul {

template <class T>
constexpr Precision precision_of =
    std::is_same_v<T, float> ? Precision::float32 : Precision::float64;

/// The terms in one panel. Even at 8 bits, their sums stay far inside 32.
constexpr Index narrow_panel_terms(Precision precision) {
  return precision == Precision::float32 ? 1024 : 2048;
}

/// Makes `settings` multiply in a precision narrower than T. The feed must have a `load`. A
/// symmetric product uses one rounded copy on both sides, and so stays semidefinite.
template <class T>
void use_precision(MultiplySettings<T>& settings, Precision precision,
                   const RandomStream& rounding);

}  // namespace sketchmul
