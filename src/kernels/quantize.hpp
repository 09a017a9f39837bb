#pragma once

#include <cstdint>

#include "core/range.hpp"

// To narrow formats and back. Rows are contiguous, and every view that is read or written by a
// rounding is padded to a multiple of 16 columns.
namespace sketchmul {

/// Uniform numbers on (0, 1) for stochastic rounding. Entry (i, j) of a block takes
/// table[starts[i] + j mod period]; the table is long enough for that.
struct Dither {
  static constexpr Index period = 4096;

  const float* table = nullptr;
  const std::uint32_t* starts = nullptr;
};

template <class T>
void round_to_float32(ConstView<T> from, MatrixView<float> to);

/// out = alpha·product + beta·out. With a zero beta, `out` is not read.
template <class T>
void widen(MatrixView<T> out, MatrixView<const float> product, double alpha, double beta);

}  // namespace sketchmul
