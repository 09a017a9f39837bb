#pragma once

#include "core/random.hpp"
#include "engine/arithmetic.hpp"
#include "engine/panel_kernel.hpp"

namespace sketchmul {

template <class T>
constexpr Precision precision_of =
    std::is_same_v<T, float> ? Precision::float32 : Precision::float64;

inline bool is_integer(Precision precision) {
  return precision == Precision::int8 || precision == Precision::int16;
}

/// Whether the kernel is faster on terms that stay where they lie than on a loader's copy.
inline bool reads_in_place(Arithmetic arithmetic, const ProductShape& shape) {
  return is_integer(arithmetic.precision) && !shape.symmetric;
}

/// The kernel for a precision narrower than T. Unless it is an integer, the loader must have a
/// `load`. A symmetric product uses one rounded copy on both sides, and so stays semidefinite.
template <class T>
std::unique_ptr<PanelKernel<T>> narrow_kernel(Arithmetic arithmetic, const ProductShape& shape,
                                              int threads, const RandomStream& rounding);

}  // namespace sketchmul
