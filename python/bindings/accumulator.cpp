#include "sketchmul/accumulator.hpp"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include "fields.hpp"
#include "io/output.hpp"
#include "module.hpp"
#include "stream/format.hpp"

namespace sketchmul::python {
namespace {

using namespace nb::literals;

std::string_view view_of(const nb::bytes& bytes) {
  return {bytes.c_str(), bytes.size()};
}

template <class T>
void bind_accumulator(nb::module_& module, const char* name) {
  using Accumulator = GramAccumulator<T>;
  nb::class_<Accumulator>(module, name)
      .def_static(
          "create",
          [](Index columns, nb::handle settings, bool center, std::optional<std::uint64_t> stream) {
            return Accumulator(columns, to_options(settings), {center, stream});
          },
          "columns"_a, "settings"_a, "center"_a, "stream"_a.none())
      .def_static(
          "deserialize",
          [](const nb::bytes& bytes, std::optional<int> threads) {
            const std::string_view state = view_of(bytes);
            return released(
                [&] { return Accumulator::deserialize(state, threads, interruptible()); });
          },
          "bytes"_a, "threads"_a.none())
      .def("serialize",
           [](const Accumulator& self) {
             const std::string bytes = released([&] { return self.serialize(); });
             return nb::bytes(bytes.data(), bytes.size());
           })
      .def("update",
           [](Accumulator& self, nb::handle block) {
             const Argument argument(block);
             released([&] { self.update(argument.as<T>()); });
           })
      .def("merge",
           [](Accumulator& self, const Accumulator& other, const std::vector<Index>& columns) {
             released([&] { self.merge(other, columns); });
           })
      .def("result",
           [](const Accumulator& self) {
             Result<T> result = released([&] { return self.result(); });
             return nb::make_tuple(to_numpy(std::move(result.value)), report_fields(result.report));
           })
      .def("rows", &Accumulator::rows)
      .def("columns", &Accumulator::columns)
      .def("stream", &Accumulator::stream);
}

void replace_file(const nb::bytes& path, const nb::bytes& contents) {
  const std::string name(view_of(path));
  const std::string_view bytes = view_of(contents);
  const ReleasedGil release;
  io::Output output(name);
  output.write(bytes);
  output.commit();
}

const Submodule accumulator_submodule("accumulator", [](nb::module_& module) {
  bind_accumulator<float>(module, "Float32");
  bind_accumulator<double>(module, "Float64");
  module.def("is_float32", [](const nb::bytes& state) { return was_float32(view_of(state)); });
  module.def("with_names", [](const nb::bytes& state, const nb::bytes& names) {
    const std::string bytes = with_names(std::string(view_of(state)), view_of(names));
    return nb::bytes(bytes.data(), bytes.size());
  });
  module.def("names_in", [](const nb::bytes& state) {
    const std::string_view names = split_names(view_of(state)).second;
    return nb::bytes(names.data(), names.size());
  });
  module.def("replace_file", replace_file);
});

}  // namespace
}  // namespace sketchmul::python
