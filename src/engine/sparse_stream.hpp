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

/// out = a·b, for `out` with contiguous rows or columns. `b` is dense, or valid compressed rows
/// without repeats, and an entry meets about `width` of its numbers. A matrix in CSC or COO takes a
/// few copies of the result in float64, unless `into_zeros`: then `out` holds zeros, and only the
/// entries that a product reaches are touched. If those are not few, the rounding is not finite.
template <class T>
Streamed stream_product(Context& context, const SparseView<T>& a, const Operand<T>& b, Index width,
                        MatrixView<T> out, bool into_zeros);

/// Whether the rows of the result can be summed one after another.
template <class T>
bool comes_in_rows(const SparseView<T>& a) {
  return a.format == SparseFormat::csr || a.format == SparseFormat::dia;
}

}  // namespace sketchmul
