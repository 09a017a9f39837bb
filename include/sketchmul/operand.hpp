#pragma once

#include <variant>

#include "sketchmul/matrix.hpp"
#include "sketchmul/sparse.hpp"

namespace sketchmul {

template <class T>
class Stored;

/// A matrix that is read in blocks as they are needed. MatrixFile makes these.
template <class T>
struct StoredView {
  const Stored<T>* matrix = nullptr;
  Index rows = 0;
  Index cols = 0;
  bool is_transposed = false;

  StoredView transposed() const { return {matrix, cols, rows, !is_transposed}; }
};

/// Any matrix that the library can read. It borrows the data, which must outlive the call.
template <class T>
class Operand {
 public:
  Operand(MatrixView<const T> view) : view_(view) {}
  Operand(MatrixView<T> view) : view_(MatrixView<const T>(view)) {}
  Operand(const Matrix<T>& matrix) : view_(matrix.view()) {}
  Operand(SparseView<T> view) : view_(view) {}
  Operand(const SparseMatrix<T>& matrix) : view_(matrix.view()) {}
  Operand(StoredView<T> view) : view_(view) {}

  Index rows() const {
    return std::visit([](const auto& view) { return view.rows; }, view_);
  }
  Index cols() const {
    return std::visit([](const auto& view) { return view.cols; }, view_);
  }
  Operand transposed() const {
    return std::visit([](const auto& view) { return Operand(view.transposed()); }, view_);
  }
  /// Null unless the operand is of that kind.
  const MatrixView<const T>* dense() const { return std::get_if<MatrixView<const T>>(&view_); }
  const SparseView<T>* sparse() const { return std::get_if<SparseView<T>>(&view_); }
  const StoredView<T>* stored() const { return std::get_if<StoredView<T>>(&view_); }

 private:
  std::variant<MatrixView<const T>, SparseView<T>, StoredView<T>> view_;
};

}  // namespace sketchmul
