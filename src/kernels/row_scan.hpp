#pragma once

#include "sketchmul/operand.hpp"

namespace sketchmul {

/// Whether the rows or the columns are contiguous, and of a type that `scan_rows` takes.
inline bool can_scan(const AnyView& rows) {
  using enum ElementType;
  return (rows.row_stride == 1 || rows.col_stride == 1) &&
         (rows.type == int8 || rows.type == uint8 || rows.type == float32 || rows.type == float64);
}

/// Sets each row's dot product with the query, and with itself, in float32 and in no fixed order.
/// It reads the rows once, where they lie.
void scan_rows(const AnyView& rows, const float* query, float* sums, float* squares);

}  // namespace sketchmul
