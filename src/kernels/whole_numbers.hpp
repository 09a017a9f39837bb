#pragma once

#include "core/range.hpp"

namespace sketchmul {

/// How an array in memory stores whole numbers. A boolean is one if its byte is not zero.
enum class IntegerType { boolean, int8, uint8, int16, uint16, int32, uint32, int64, uint64 };

/// Converts `count` aligned numbers, which lie `stride` numbers apart, from number `first` on.
void widen_integers(IntegerType type, const void* from, Index first, Index stride, Index count,
                    double* to);

/// The largest magnitude in a block with contiguous rows, or infinity unless all are whole numbers.
double largest_whole_number(MatrixView<const double> block);

}  // namespace sketchmul
