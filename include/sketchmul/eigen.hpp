#pragma once

#include <Eigen/Core>

#include "sketchmul/matrix.hpp"

// Optional: views between Eigen and Sketchmul. Nothing is copied.
namespace sketchmul {

/// Any Eigen matrix, map or block with storage of its own, which must outlive the view.
template <class Derived>
MatrixView<const typename Derived::Scalar> view(const Eigen::DenseBase<Derived>& matrix) {
  const Derived& stored = matrix.derived();
  return {stored.data(), stored.rows(), stored.cols(), stored.rowStride(), stored.colStride()};
}

template <class T>
auto as_eigen(const Matrix<T>& matrix) {
  using RowMajor = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  return Eigen::Map<const RowMajor>(matrix.data(), matrix.rows(), matrix.cols());
}

template <class T>
void as_eigen(Matrix<T>&& temporary) = delete;

}  // namespace sketchmul
