#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <vector>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

namespace sketchmul {
class IntegerMatrix;
}  // namespace sketchmul

namespace sketchmul::python {
namespace nb = nanobind;

using AnyOperand = std::variant<Operand<float>, Operand<double>>;

/// An operand that C++ made, such as an opened file, on its way through Python.
struct OwnedOperand {
  AnyOperand operand;
  std::shared_ptr<const void> owner;
};

/// What `_operands.py` hands over: a 2-D array of floats or integers, an OwnedOperand, or a sparse
/// matrix as the tuple (format, rows, cols, row index, column index, values). Nothing is copied,
/// and the data stays alive.
class Argument {
 public:
  /// If both are one array of integers, or its transpose, it shares the operand of `earlier`.
  explicit Argument(nb::handle object, const Argument* earlier = nullptr);

  bool is_float32() const { return std::holds_alternative<Operand<float>>(operand_); }
  template <class T>
  const Operand<T>& as() const {
    return std::get<Operand<T>>(operand_);
  }

 private:
  AnyOperand convert(nb::handle object, const Argument* earlier);

  std::vector<nb::ndarray<nb::ro>> arrays_;
  std::shared_ptr<const void> owner_;
  std::shared_ptr<const IntegerMatrix> integers_;
  AnyOperand operand_;
};

/// Returns call(T{}) for the argument's element type T.
template <class Call>
nb::object with_precision(const Argument& argument, Call call) {
  return argument.is_float32() ? nb::object(call(float{})) : nb::object(call(double{}));
}

/// A callback that lets Ctrl-C stop a call.
ProgressCallback interruptible();

/// Returns call(), run without the GIL.
template <class Call>
auto released(Call call) {
  const nb::gil_scoped_release release;
  return call();
}

/// NumPy arrays that take over the storage.
template <class T>
nb::object to_numpy(Matrix<T> matrix);
template <class T>
nb::object to_numpy(std::vector<T> values);

}  // namespace sketchmul::python
