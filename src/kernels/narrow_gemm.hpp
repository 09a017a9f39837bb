#pragma once

#include <cstdint>

#include "core/range.hpp"

// Products in 8 and 16 bits through oneDNN, on the calling thread. All rows are contiguous.
namespace sketchmul {

/// What this processor does with narrow numbers. A speed is a multiple of float32's, and zero if
/// the format cannot run at all, as in a build without oneDNN.
struct NarrowSupport {
  double int8_speed = 0;
  double bfloat16_speed = 0;
  /// The largest magnitude of an 8-bit factor with which no intermediate sum saturates.
  int int8_levels = 0;
};

const NarrowSupport& narrow_support();

/// c = (a − levels)ᵀ·b, for two factors within ±levels, which is `int8_levels`.
void gemm_int8(MatrixView<std::int32_t> c, MatrixView<const std::uint8_t> a,
               MatrixView<const std::int8_t> b);

/// c = aᵀ·b, for the bits of bfloat16 numbers.
void gemm_bfloat16(MatrixView<float> c, MatrixView<const std::uint16_t> a,
                   MatrixView<const std::uint16_t> b);

}  // namespace sketchmul
