#include <nanobind/stl/variant.h>

#include "command.hpp"
#include "fields.hpp"
#include "io/open_file.hpp"
#include "io/rearrange.hpp"
#include "lent_libraries.hpp"
#include "module.hpp"

namespace sketchmul {

void for_each_field(ReadOptions& options, auto visit) {
  visit("header", options.header);
  visit("row_names", options.row_names);
  visit("delimiter", options.delimiter);
  visit("decimal", options.decimal);
  visit("skip", options.skip);
  visit("skip_empty_rows", options.skip_empty_rows);
  visit("memory", options.memory);
  visit("threads", options.threads);
  visit("missing_as_nan", options.missing_as_nan);
  visit("keep_row_labels", options.keep_row_labels);
  visit("usecols", options.usecols);
  visit("drop", options.drop);
}

}  // namespace sketchmul

namespace sketchmul::python {
namespace {

using namespace nb::literals;

struct File {
  std::shared_ptr<const io::OpenFile> open;
};

std::string to_string(const nb::bytes& bytes) {
  return {bytes.c_str(), bytes.size()};
}

File open_file(const std::vector<nb::bytes>& paths, const nb::kwargs& settings) {
  const auto options = to_options<ReadOptions>(settings);
  io::Names names;
  for (const nb::bytes& path : paths) names.push_back(to_string(path));
  Context context(options.threads, options.progress);
  return released([&] {
    return File{std::make_shared<io::OpenFile>(io::read_parts(names, {context, options}), options)};
  });
}

File take_lines(const File& file, bool columns, const std::vector<Index>& places) {
  return released([&] { return File{file.open->take(columns, places)}; });
}

template <class T>
nb::object flat_array(const File& file, const io::Array& array) {
  Context context(file.open->options().threads, interruptible());
  auto data =
      std::make_unique<std::shared_ptr<T>>(released([&] { return array.in_memory<T>(context); }));
  const nb::capsule owner(data.get(),
                          [](void* p) noexcept { delete static_cast<std::shared_ptr<T>*>(p); });
  const auto count = static_cast<std::size_t>(array.count());
  return nb::ndarray<nb::numpy, T>(data.release()->get(), {count}, owner).cast();
}

nb::object values_of(const File& file, const io::Array& array) {
  return file.open->contents().info.float32 ? flat_array<float>(file, array)
                                            : flat_array<double>(file, array);
}

nb::object indices_of(const File& file, const io::Array& array) {
  if (array.element == io::element_of<std::int32_t>()) return flat_array<std::int32_t>(file, array);
  return flat_array<Index>(file, array);
}

/// (order, values) or (format, row index, column index, values). They may be the file's own spools.
nb::tuple parts_of(const File& file) {
  const auto& matrix = file.open->contents().matrix;
  if (const auto* array = std::get_if<io::Array>(&matrix)) {
    return nb::make_tuple(array->column_major ? "F" : "C", values_of(file, *array));
  }
  const auto& arrays = std::get<io::SparseArrays>(matrix);
  const char* format = arrays.format == SparseFormat::csr   ? "csr"
                       : arrays.format == SparseFormat::csc ? "csc"
                                                            : "coo";
  return nb::make_tuple(format, indices_of(file, arrays.row_index),
                        indices_of(file, arrays.col_index), values_of(file, arrays.values));
}

template <class T>
OwnedOperand operand_of(const File& file, bool transposed) {
  const Operand<T> operand = file.open->operand<T>();
  return {transposed ? operand.transposed() : operand, file.open};
}

void save_matrix(const nb::bytes& path, nb::handle matrix, std::vector<std::string> column_names,
                 std::vector<std::string> row_names, bool one_dimensional,
                 std::optional<int> threads) {
  const Argument argument(matrix);
  const std::string name = to_string(path);
  const SaveOptions options{std::move(column_names), std::move(row_names), one_dimensional, threads,
                            interruptible()};
  const ReleasedGil release;
  argument.is_float32() ? save(name, argument.as<float>(), options)
                        : save(name, argument.as<double>(), options);
}

int run_command(const nb::list& arguments) {
  std::vector<std::string> words{"sketchmul"};
  for (const nb::handle word : arguments) words.push_back(to_string(nb::cast<nb::bytes>(word)));
  std::vector<const char*> argv;
  argv.reserve(words.size());
  for (const std::string& word : words) argv.push_back(word.c_str());
  return released([&] { return cli::run(static_cast<int>(argv.size()), argv.data()); });
}

void translate(const std::exception_ptr& thrown, void* /*payload*/) {
  try {
    std::rethrow_exception(thrown);
  } catch (const io::SystemError& error) {
    PyErr_SetObject(PyExc_OSError, nb::make_tuple(error.number(), io::to_utf8(error.what())).ptr());
  }
}

void bind(nb::module_& module) {
  nb::register_exception_translator(translate);
  lend_python_libraries(module);
  const nb::class_<OwnedOperand> operand(module, "Operand");
  nb::class_<FileInfo>(module, "Info")
      .def_ro("format", &FileInfo::format)
      .def_ro("rows", &FileInfo::rows)
      .def_ro("cols", &FileInfo::cols)
      .def_ro("sparse", &FileInfo::sparse)
      .def_ro("float32", &FileInfo::float32)
      .def_ro("one_dimensional", &FileInfo::one_dimensional)
      .def_ro("column_names", &FileInfo::column_names)
      .def_ro("notes", &FileInfo::notes)
      .def_ro("row_labels", &FileInfo::row_labels)
      .def_ro("warnings", &FileInfo::warnings);
  nb::class_<File>(module, "File")
      .def(
          "info", [](const File& file) { return &file.open->contents().info; },
          nb::rv_policy::reference_internal)
      .def("require_exact", [](const File& file) { file.open->require_exact(); })
      .def("take", take_lines)
      .def("is_small_sparse", [](const File& file) { return file.open->is_small_sparse(); })
      .def("parts", parts_of)
      .def("float32", operand_of<float>, nb::call_guard<ReleasedGil>())
      .def("float64", operand_of<double>, nb::call_guard<ReleasedGil>());
  module.def("open", open_file);
  module.def("save", save_matrix, "path"_a, "matrix"_a, "column_names"_a, "row_names"_a,
             "one_dimensional"_a, "threads"_a.none());
  module.def("run_command", run_command);
}

const Submodule files_submodule("files", bind);

}  // namespace
}  // namespace sketchmul::python
