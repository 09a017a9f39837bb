#pragma once

#include "kernels/packed_panel.hpp"

// Floating-point products of packed panels. BLAS packs its operands again for every block of a
// result; these are packed once, straight from cache, and all threads share them.
namespace sketchmul {

/// Writes at most `slice_terms` contiguous rows to a slice, rounding them to U.
template <class T, class U>
void pack_slice(ConstView<T> rows, PanelSides sides, Index slice, PackedPanel<U>& panel);

/// out = alpha·leftᵀ·right + beta·out.
template <class T, class U>
void multiply_packed(const PackedPanel<U>& panel, const PackedTarget<T>& target);

}  // namespace sketchmul
