#pragma once

#include "core/context.hpp"
#include "sketchmul/operand.hpp"

// A sparse matrix in any format is read once, where it lies, and each entry adds its multiple of a
// row of the other factor to sums in float64. The bits do not depend on the threads.
namespace sketchmul {

struct Streamed {
  double squares = 0;  ///< Of the result, as they came out.
  /// Bounds the sum of the errors of all entries before they are rounded to T, but for underflow.
  /// It is not finite if a value of the streamed matrix is not, or if its structure is invalid.
  double rounding = 0;
  Index depth = 0;  ///< The most roundings of a product, in float64.
};

/// out = a·b, or its transpose. `b` is dense with contiguous rows, or valid compressed rows without
/// repeats. Unless `a` is in compressed rows, it keeps a few copies of the result in float64.
/// `width` is about how many numbers of `b` an entry meets.
template <class T>
Streamed stream_product(Context& context, const SparseView<T>& a, const Operand<T>& b, Index width,
                        MatrixView<T> out, bool transposed);

}  // namespace sketchmul
