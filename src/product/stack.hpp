#pragma once

#include "sketchmul/product.hpp"

namespace sketchmul {

/// Matrices of one shape, along some axes.
struct Stack {
  AnyView first;
  std::vector<Index> strides;  ///< For each axis, in elements. Zero repeats a matrix.
};

/// The products of two stacks with axes of these lengths, one below the other. Each keeps the
/// promise, and delta is for all together. The report's `error_bound` is for the whole stack, and
/// its relative bounds are the worst of any matrix.
template <class T>
Result<T> multiply_stacks(std::span<const Index> axes, const Stack& a, const Stack& b,
                          const Options& options);

}  // namespace sketchmul
