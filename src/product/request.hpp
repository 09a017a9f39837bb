#pragma once

#include "sketchmul/product.hpp"

namespace sketchmul {

enum class Operation { matmul, gram, covariance, correlation };

/// One call of the public interface. `second` is null for the product of a matrix with itself.
template <class T>
struct Request {
  Operation operation;
  const Operand<T>& first;
  const Operand<T>* second;
  const Options& options;

  Index result_rows() const { return operation == Operation::matmul ? first.rows() : first.cols(); }
  Index result_cols() const { return second != nullptr ? second->cols() : first.cols(); }
};

/// Throws ArgumentError for an option outside its range.
void check_options(const Options& options);

/// Throws ArgumentError for directions of anything but the product of a matrix with itself.
void check_norm(Norm norm, bool symmetric);

/// Checks the options and the operands' shapes.
template <class T>
void check_request(const Request<T>& request);

/// Checks that `out` has the result's shape, and overlaps neither an input nor itself.
template <class T>
void check_out(const Request<T>& request, MatrixView<T> out);

}  // namespace sketchmul
