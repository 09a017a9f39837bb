#pragma once

#include "core/range.hpp"

// How the kernels of the fused pass cut their sums into runs. A sum's depth is the most roundings
// that any one of its parts goes through, on any instruction set and in any layout.
namespace sketchmul {

/// No lane adds up more numbers than this along a row, before its sum moves into a total.
constexpr Index row_run = 256;
/// The same down a column.
constexpr Index column_run = 128;
/// The most terms whose totals are kept in the working precision.
constexpr Index longest_pass_block = 2048;
/// Adding up the lanes of a vector, the product itself, and the cast of a total.
constexpr Index lane_roundings = 8;

/// Of a row's squared norm, and of each of its coordinates.
constexpr Index row_depth(Index width) {
  return std::min(width, row_run) + ceil_div(width, row_run) + lane_roundings;
}
/// Of the moments of one block.
constexpr Index moments_depth = column_run + longest_pass_block / column_run + lane_roundings;
/// Of the column sums of one block, to which tiles add four rows at a time.
constexpr Index column_sums_depth = longest_pass_block / 4 + 2 * lane_roundings;

}  // namespace sketchmul
