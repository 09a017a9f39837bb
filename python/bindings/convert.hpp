#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <vector>

#include "gil.hpp"
#include "product/stack.hpp"
#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

namespace sketchmul::python {
namespace nb = nanobind;

using AnyOperand = std::variant<Operand<float>, Operand<double>>;

/// An operand that C++ made, such as an opened file, on its way through Python.
struct OwnedOperand {
  AnyOperand operand;
  std::shared_ptr<const void> owner;
};

/// What `_operands.py` hands over: a 2-D array, an OwnedOperand, the tuple (array, as float32) for
/// an array that is to be read as that type, or a sparse matrix as the tuple (format, rows, cols,
/// row index, column index, values). Nothing is copied, and the data stays alive. A bare array is
/// read as float32 if it holds float32 or float16, and otherwise as float64.
class Argument {
 public:
  explicit Argument(nb::handle object);

  bool is_float32() const { return std::holds_alternative<Operand<float>>(operand_); }
  template <class T>
  const Operand<T>& as() const {
    return std::get<Operand<T>>(operand_);
  }

 private:
  AnyOperand convert(nb::handle object);

  std::vector<nb::ndarray<nb::ro>> arrays_;
  std::shared_ptr<const void> owner_;
  AnyOperand operand_;
};

/// Returns call(T{}) for the argument's element type T.
template <class Call>
nb::object with_precision(const Argument& argument, Call call) {
  return argument.is_float32() ? nb::object(call(float{})) : nb::object(call(double{}));
}

/// For an array of at least two axes, which it borrows.
Stack to_stack(const nb::ndarray<nb::ro, nb::device::cpu>& array);

/// A callback that lets Ctrl-C stop a call.
ProgressCallback interruptible();

/// NumPy arrays that take over the storage.
template <class T>
nb::object to_numpy(Matrix<T> matrix);
template <class T>
nb::object to_numpy(std::vector<T> values);

}  // namespace sketchmul::python
