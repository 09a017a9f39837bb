#pragma once

#include "kernels/fused_operand.hpp"

namespace sketchmul {

/// The fused pass for contiguous rows and a few directions, where memory is the limit. One loop
/// finds the coordinates of some rows and the moments of those before them, so that the arithmetic
/// hides the wait for memory. Takes a multiple of four rows.
template <class T>
void stream_rows(std::span<const FusedOperand<T>> operands, Tile<T>& workspace);

}  // namespace sketchmul
