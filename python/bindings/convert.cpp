#include "convert.hpp"

#include <nanobind/stl/string.h>

#include "source/integer_matrix.hpp"

namespace sketchmul::python {
namespace {

using Array = nb::ndarray<nb::ro>;

template <class... Constraints>
Array import_array(nb::handle object) {
  return Array(nb::cast<nb::ndarray<nb::ro, nb::device::cpu, Constraints...>>(object, false));
}

template <class T>
std::span<const T> span_of(const Array& array) {
  if (array.dtype() != nb::dtype<T>()) throw nb::type_error("unsupported element type");
  return {static_cast<const T*>(array.data()), array.size()};
}

template <class T>
Operand<T> dense_operand(const Array& array) {
  return MatrixView<const T>{span_of<T>(array).data(), static_cast<Index>(array.shape(0)),
                             static_cast<Index>(array.shape(1)), array.stride(0), array.stride(1)};
}

IntegerView integer_view(const Array& array) {
  // In the order of IntegerType.
  const std::array types = {
      nb::dtype<bool>(),          nb::dtype<std::int8_t>(),   nb::dtype<std::uint8_t>(),
      nb::dtype<std::int16_t>(),  nb::dtype<std::uint16_t>(), nb::dtype<std::int32_t>(),
      nb::dtype<std::uint32_t>(), nb::dtype<std::int64_t>(),  nb::dtype<std::uint64_t>()};
  const auto* found = std::find(types.begin(), types.end(), array.dtype());
  if (found == types.end()) throw nb::type_error("unsupported element type");
  return {static_cast<IntegerType>(found - types.begin()),
          array.data(),
          static_cast<Index>(array.shape(0)),
          static_cast<Index>(array.shape(1)),
          array.stride(0),
          array.stride(1)};
}

IndexView index_view(const Array& array) {
  if (array.dtype() == nb::dtype<std::int32_t>()) return span_of<std::int32_t>(array);
  return span_of<std::int64_t>(array);
}

template <class T>
Operand<T> sparse_operand(const nb::tuple& parts, const std::vector<Array>& arrays) {
  const auto name = nb::cast<std::string>(parts[0]);
  const SparseFormat format = name == "csr"   ? SparseFormat::csr
                              : name == "csc" ? SparseFormat::csc
                                              : SparseFormat::coo;
  return SparseView<T>{format,
                       nb::cast<Index>(parts[1]),
                       nb::cast<Index>(parts[2]),
                       index_view(arrays[0]),
                       index_view(arrays[1]),
                       span_of<T>(arrays[2])};
}

template <class Storage>
nb::object hand_over(Storage storage, std::initializer_list<std::size_t> shape) {
  using Element = std::remove_pointer_t<decltype(storage.data())>;
  auto owned = std::make_unique<Storage>(std::move(storage));
  const nb::capsule owner(owned.get(), [](void* p) noexcept { delete static_cast<Storage*>(p); });
  return nb::ndarray<nb::numpy, Element>(owned.release()->data(), shape, owner).cast();
}

}  // namespace

Argument::Argument(nb::handle object, const Argument* earlier)
    : operand_(convert(object, earlier)) {}

AnyOperand Argument::convert(nb::handle object, const Argument* earlier) {
  if (nb::isinstance<OwnedOperand>(object)) {
    const auto& owned = nb::cast<const OwnedOperand&>(object);
    owner_ = owned.owner;
    return owned.operand;
  }
  if (!nb::isinstance<nb::tuple>(object)) {
    const Array& array = arrays_.emplace_back(import_array<nb::ndim<2>>(object));
    if (array.dtype() == nb::dtype<float>()) return dense_operand<float>(array);
    if (array.dtype() == nb::dtype<double>()) return dense_operand<double>(array);
    const IntegerView view = integer_view(array);
    integers_ = earlier != nullptr ? earlier->integers_ : nullptr;
    if (integers_ && integers_->view() == view.transposed())
      return integers_->operand().transposed();
    if (!integers_ || integers_->view() != view) integers_ = std::make_shared<IntegerMatrix>(view);
    return integers_->operand();
  }
  const auto parts = nb::borrow<nb::tuple>(object);
  for (std::size_t i = 3; i < 6; ++i) arrays_.push_back(import_array<nb::c_contig>(parts[i]));
  if (arrays_.back().dtype() == nb::dtype<float>()) return sparse_operand<float>(parts, arrays_);
  return sparse_operand<double>(parts, arrays_);
}

ProgressCallback interruptible() {
  return [](const Progress& /*progress*/) {
    const nb::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    return true;
  };
}

template <class T>
nb::object to_numpy(Matrix<T> matrix) {
  const auto rows = static_cast<std::size_t>(matrix.rows());
  const auto cols = static_cast<std::size_t>(matrix.cols());
  return hand_over(std::move(matrix), {rows, cols});
}

template <class T>
nb::object to_numpy(std::vector<T> values) {
  const std::size_t size = values.size();
  values.reserve(1);  // NumPy takes a null pointer to mean that it should allocate.
  return hand_over(std::move(values), {size});
}

template nb::object to_numpy(Matrix<float>);
template nb::object to_numpy(Matrix<double>);
template nb::object to_numpy(Matrix<std::uint8_t>);
template nb::object to_numpy(Matrix<Index>);
template nb::object to_numpy(std::vector<float>);
template nb::object to_numpy(std::vector<double>);
template nb::object to_numpy(std::vector<Index>);

}  // namespace sketchmul::python
