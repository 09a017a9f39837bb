#pragma once

#include "core/context.hpp"
#include "source/source.hpp"

// Exact products with a sparse factor and a dense result, in time that follows the nonzeros.
// Results have contiguous rows, and their bits do not depend on the threads.
namespace sketchmul {

/// out = leftᵀ·right, where at least one source is sparse. If the two are one object, only the
/// upper triangle is defined. A NaN that meets only zeros is not seen.
template <class T>
void multiply_sparse(Context& context, const Source<T>& left, const Source<T>& right,
                     MatrixView<T> out);

/// What bounds the rounding of a product a·b: γ(depth) times `magnitude`, but for underflow.
struct RoundingCeiling {
  /// At least ‖ |a|·|b| ‖, but for its own rounding, of no greater depth. It is not finite if a
  /// factor is not.
  double magnitude = 0;
  /// The most roundings that any one term goes through, in the working precision.
  Index depth = 0;
};

/// out = a·b, for a valid `a` in compressed rows or columns, which is read where it lies. In
/// compressed rows, all of b is held at once. Here `out` may have contiguous columns instead.
template <class T>
RoundingCeiling multiply_sparse_by_dense(Context& context, const SparseView<T>& a,
                                         const Source<T>& b, MatrixView<T> out);

/// out += a·b, for b with contiguous rows.
template <class T>
void add_sparse_product(Context& context, const SparseMatrix<T>& a, ConstView<T> b,
                        MatrixView<T> out);

/// out += a·b[first_term:].
template <class T>
void add_sparse_product(Context& context, const SparseMatrix<T>& a, const SparseMatrix<T>& b,
                        Index first_term, MatrixView<T> out);

/// Zeros: fresh pages that have not been touched, or else written by all threads.
template <class T>
Matrix<T> zero_matrix(Context& context, Index rows, Index cols);

/// The most roundings that any one term goes through in `multiply_sparse`.
template <class T>
Index sparse_rounding_depth(const Source<T>& left, const Source<T>& right);

}  // namespace sketchmul
