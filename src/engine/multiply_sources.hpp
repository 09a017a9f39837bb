#pragma once

#include <cmath>

#include "engine/multiply.hpp"
#include "engine/sparse_multiply.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/source_pair.hpp"

namespace sketchmul {

/// leftᵀ·right for sources of any kind, exactly symmetric if they are one object. Throws DataError
/// if the result is not finite.
template <class T>
Matrix<T> multiply_sources(Context& context, const Source<T>& left, const Source<T>& right) {
  const bool symmetric = &left == &right;
  Matrix<T> product(left.width(), right.width());
  context.stage("multiplying");
  if (left.sparse() || right.sparse()) {
    multiply_sparse(context, left, right, product.view());
  } else {
    multiply(context, loader_of(context, left, symmetric ? nullptr : &right), product.view());
  }
  if (std::isfinite(mirror_and_measure(context, product.view(), symmetric))) return product;
  require_finite(context, right);
  require_finite(context, left);
  throw DataError("the product overflows");
}

/// The same for matrices with one term in each row.
template <class T>
Matrix<T> multiply_sources(Context& context, const Operand<T>& left, const Operand<T>& right) {
  const SourcePair<T> sources(left.transposed(), right);
  return multiply_sources(context, sources.left(), sources.right());
}

}  // namespace sketchmul
