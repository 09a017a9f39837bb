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

/// largest[j] = the largest |factors[i]·from(i, j)|.
template <class T>
void find_column_maxima(ConstView<T> from, const float* factors, float* largest);

struct Int8Block {
  MatrixView<std::int8_t> values;    ///< q. May be empty.
  MatrixView<std::uint8_t> shifted;  ///< q + levels. May be empty.
  int levels;
};

/// Rounds factors[i]·from(i, j)·scales[j], which must lie within ±levels, to an integer q without
/// bias, so zeros stay exact.
template <class T>
void round_to_int8(ConstView<T> from, const float* factors, const float* scales, Dither dither,
                   Int8Block to);

/// Rounds to the upper half of a float32, without bias.
template <class T>
void round_to_bfloat16(ConstView<T> from, Dither dither, MatrixView<std::uint16_t> to);

template <class T>
void round_to_float32(ConstView<T> from, MatrixView<float> to);

/// What one unit of a sum of integers stands for: the product of its row's and its column's step.
struct Int8Scales {
  const float* row_steps;
  const float* col_steps;
};

/// out = alpha·(the product, scaled back) + beta·out. With a zero beta, `out` is not read.
template <class T>
void widen(MatrixView<T> out, MatrixView<const std::int32_t> product, Int8Scales scales,
           double alpha, double beta);
template <class T>
void widen(MatrixView<T> out, MatrixView<const float> product, double alpha, double beta);

}  // namespace sketchmul
