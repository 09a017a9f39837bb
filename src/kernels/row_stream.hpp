#pragma once

#include "kernels/fused_operand.hpp"

namespace sketchmul {

/// The fused pass for contiguous rows and a few directions. It finds the coordinates of a band of
/// rows and then its moments, where the rows lie, and fetches the next band meanwhile. Takes a
/// multiple of four rows.
template <class T>
void stream_rows(std::span<const FusedOperand<T>> operands, Tile<T>& workspace);

}  // namespace sketchmul
