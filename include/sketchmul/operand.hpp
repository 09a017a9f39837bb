#pragma once

#include <bit>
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

/// The bits of an IEEE 754 half-precision number.
struct Float16 {
  std::uint16_t bits;
};

/// How an array stores its numbers, in groups of 1, 2, 4 and 8 bytes. A boolean is one if its byte
/// is not zero.
enum class ElementType {
  int8,
  int16,
  int32,
  int64,
  uint8,
  uint16,
  uint32,
  uint64,
  boolean,
  float16,
  float32,
  float64
};

/// In bytes.
constexpr Index size_of(ElementType type) {
  return Index{1} << (static_cast<int>(type) % 4);
}

template <class U>
concept Element = (std::is_arithmetic_v<U> && sizeof(U) <= 8) || std::is_same_v<U, Float16>;

template <Element U>
constexpr ElementType element_type = std::is_same_v<U, bool> ? ElementType::boolean
                                     : std::is_integral_v<U>
                                         ? static_cast<ElementType>(std::countr_zero(sizeof(U)) +
                                                                    (std::is_signed_v<U> ? 0 : 4))
                                     : sizeof(U) == 2 ? ElementType::float16
                                     : sizeof(U) == 4 ? ElementType::float32
                                                      : ElementType::float64;

/// A MatrixView whose element type is known only at run time.
struct AnyView {
  ElementType type = ElementType::float64;
  const void* data = nullptr;
  Index rows = 0;
  Index cols = 0;
  Index row_stride = 0;
  Index col_stride = 1;

  template <class U>
  static AnyView of(MatrixView<U> view) {
    return {element_type<std::remove_const_t<U>>,
            view.data,
            view.rows,
            view.cols,
            view.row_stride,
            view.col_stride};
  }
  AnyView transposed() const { return {type, data, cols, rows, col_stride, row_stride}; }
  bool operator==(const AnyView&) const = default;
};

/// Any matrix that the library can read. It borrows the data, which must outlive the call.
template <class T>
class Operand {
  template <class U>
  static constexpr bool widens = Element<U> && (sizeof(U) < sizeof(T) ||
                                                (std::is_integral_v<U> && sizeof(T) == 8));
  template <class U>
  static constexpr bool by_default = std::is_integral_v<U> ? sizeof(T) == 8
                                                           : sizeof(U) == 2 && sizeof(T) == 4;

 public:
  Operand(MatrixView<const T> view) : view_(view) {}
  Operand(MatrixView<T> view) : view_(MatrixView<const T>(view)) {}
  Operand(const Matrix<T>& matrix) : view_(matrix.view()) {}
  Operand(SparseView<T> view) : view_(view) {}
  Operand(const SparseMatrix<T>& matrix) : view_(matrix.view()) {}
  Operand(StoredView<T> view) : view_(view) {}

  /// Other numbers are converted a block at a time. Unless the operand's type is spelt out, whole
  /// numbers and booleans are read as double, and Float16 as float.
  template <class U>
  requires widens<std::remove_const_t<U>>
  explicit(!by_default<U>) Operand(MatrixView<U> view) : view_(AnyView::of(view)) {}
  template <class U>
  requires widens<U>
  explicit(!by_default<U>) Operand(const Matrix<U>& matrix) : Operand(matrix.view()) {}
  explicit Operand(AnyView view) : view_(view) {}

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
  const AnyView* converted() const { return std::get_if<AnyView>(&view_); }

 private:
  std::variant<MatrixView<const T>, SparseView<T>, StoredView<T>, AnyView> view_;
};

}  // namespace sketchmul
