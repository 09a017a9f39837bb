#include "convert.hpp"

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

ElementType element_type_of(const Array& array) {
  constexpr nb::dlpack::dtype float16{static_cast<std::uint8_t>(nb::dlpack::dtype_code::Float), 16,
                                      1};
  // In the order of ElementType.
  const std::array types = {nb::dtype<std::int8_t>(),   nb::dtype<std::int16_t>(),
                            nb::dtype<std::int32_t>(),  nb::dtype<std::int64_t>(),
                            nb::dtype<std::uint8_t>(),  nb::dtype<std::uint16_t>(),
                            nb::dtype<std::uint32_t>(), nb::dtype<std::uint64_t>(),
                            nb::dtype<bool>(),          float16,
                            nb::dtype<float>(),         nb::dtype<double>()};
  const auto* found = std::find(types.begin(), types.end(), array.dtype());
  if (found == types.end()) throw nb::type_error("unsupported element type");
  return static_cast<ElementType>(found - types.begin());
}

template <class T>
Operand<T> dense_operand(const Array& array) {
  const AnyView view{element_type_of(array),
                     array.data(),
                     static_cast<Index>(array.shape(0)),
                     static_cast<Index>(array.shape(1)),
                     array.stride(0),
                     array.stride(1)};
  if (view.type != element_type<T>) return Operand<T>(view);
  return MatrixView<const T>{static_cast<const T*>(view.data), view.rows, view.cols,
                             view.row_stride, view.col_stride};
}

IndexView index_view(const Array& array) {
  if (array.dtype() == nb::dtype<std::int32_t>()) return span_of<std::int32_t>(array);
  return span_of<std::int64_t>(array);
}

template <class T>
Operand<T> sparse_operand(const nb::tuple& parts, const std::vector<Array>& arrays) {
  return SparseView<T>{static_cast<SparseFormat>(nb::cast<int>(parts[0])),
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

Argument::Argument(nb::handle object) : operand_(convert(object)) {}

AnyOperand Argument::convert(nb::handle object) {
  if (nb::isinstance<OwnedOperand>(object)) {
    const auto& owned = nb::cast<const OwnedOperand&>(object);
    owner_ = owned.owner;
    return owned.operand;
  }
  const bool bare = !nb::isinstance<nb::tuple>(object);
  if (bare || nb::len(object) == 2) {
    const Array& array = arrays_.emplace_back(
        import_array<nb::ndim<2>>(bare ? nb::borrow(object) : nb::object(object[0])));
    const ElementType type = element_type_of(array);
    const bool as_float32 = bare ? type == ElementType::float16 || type == ElementType::float32
                                 : nb::cast<bool>(object[1]);
    return as_float32 ? AnyOperand(dense_operand<float>(array)) : dense_operand<double>(array);
  }
  const auto parts = nb::borrow<nb::tuple>(object);
  for (std::size_t i = 3; i < 6; ++i) arrays_.push_back(import_array<nb::c_contig>(parts[i]));
  if (arrays_.back().dtype() == nb::dtype<float>()) return sparse_operand<float>(parts, arrays_);
  return sparse_operand<double>(parts, arrays_);
}

Stack to_stack(const nb::ndarray<nb::ro, nb::device::cpu>& array) {
  const std::size_t axes = array.ndim() - 2;
  return {{element_type_of(Array(array)), array.data(), static_cast<Index>(array.shape(axes)),
           static_cast<Index>(array.shape(axes + 1)), array.stride(axes), array.stride(axes + 1)},
          {array.stride_ptr(), array.stride_ptr() + axes}};
}

ProgressCallback interruptible() {
  return [](const Progress& /*progress*/) {
    return with_gil([] {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
      return true;
    });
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
