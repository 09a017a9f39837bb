#pragma once

#include "kernels/fused_operand.hpp"

namespace sketchmul {

/// Everything that the certified product needs from a block, in one visit to memory.
template <class T>
class FusedPass {
 public:
  /// Takes one operand or two, with equally many terms and directions.
  void operator()(std::span<const FusedOperand<T>> operands);

 private:
  void by_rows(std::span<const FusedOperand<T>> operands);
  void by_tiles(std::span<const FusedOperand<T>> operands);
  void find_coordinates_by_columns(const FusedOperand<T>& operand, Tile<T>& copy);
  void add_moments_by_columns(const FusedOperand<T>& operand, const Tile<T>& copy);

  Tile<T> streams_;
  Tile<T> tiles_[2];
  Tile<T> columns_[2];
  Tile<T> transposed_;  // Yᵀ and the squared norms: their totals, then their current runs.
};

}  // namespace sketchmul
