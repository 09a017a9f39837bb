#include "lent_libraries.hpp"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "convert.hpp"
#include "io/columns.hpp"
#include "io/formats.hpp"

namespace sketchmul::python {
namespace {

/// Returns call() with the GIL held. Python's errors become the library's, but for Ctrl-C.
template <class Call>
auto in_python(Call call) {
  const HeldGil hold;
  try {
    return with_gil(call);
  } catch (const nb::python_error& error) {
    if (!error.matches(PyExc_Exception)) throw;
    std::string message = nb::str(error.value()).c_str();
    std::replace(message.begin(), message.end(), '\n', ' ');
    if (error.matches(PyExc_MemoryError)) throw MemoryError(message);
    throw DataError(message);
  }
}

std::string acquire_hdf5() {
  return in_python([] {
    const auto path =
        nb::cast<nb::bytes>(nb::module_::import_("sketchmul._hdf5").attr("acquire")());
    return std::string(path.c_str(), path.size());
  });
}

// Not through a Python function, in which a Ctrl-C that is waiting would be raised.
void release_hdf5() {
  const HeldGil hold;
  nb::module_::import_("sketchmul._hdf5").attr("release")();
}

/// Python says what becomes of each wanted column, and then hands over the rows in blocks.
io::Contents read_with_pyarrow(const io::Request& request, std::string_view format) {
  const std::string path = request.path == "-" ? "/dev/stdin" : request.path;
  const ReadOptions& options = request.options;
  return in_python([&]() -> io::Contents {
    const nb::object file = nb::module_::import_("sketchmul._arrow_file")
                                .attr("ArrowFile")(nb::bytes(path.data(), path.size()), format);
    const auto texts = [&](const char* name) { return nb::cast<io::Names>(file.attr(name)); };
    const auto places = [&](const char* name) {
      return nb::cast<std::vector<Index>>(file.attr(name));
    };
    FileInfo info{.format = std::string(format)};
    const io::Names names = texts("names");
    file.attr("choose")(io::wanted_columns(names, std::ssize(names), request, info),
                        !options.usecols.empty(), options.row_names);
    io::warn_of_labels(names, places("counters"), info);
    io::warn_of_columns(names, places("texts"), "for holding no numbers", info);
    io::warn_of_columns(names, places("others"),
                        "beside the column of vectors; --usecols adds them", info);
    if (nb::cast<bool>(file.attr("doubtful"))) io::warn_of_likely_labels(names, info);
    info.column_names = texts("column_names");
    info.row_names = !places("labels").empty();
    if (options.keep_row_labels) info.row_labels = nb::cast<io::Names>(file.attr("row_labels")());

    const std::shared_ptr<io::Storage> spool = request.spool();
    io::Array array{{io::Kind::floating, nb::cast<Index>(file.attr("dtype").attr("itemsize"))},
                    {0, nb::cast<Index>(file.attr("width"))},
                    false,
                    spool};
    request.context.stage("reading");
    for (const nb::handle block : nb::object(file.attr("blocks")(options.missing_as_nan))) {
      const auto rows = nb::cast<nb::ndarray<nb::ro, nb::c_contig>>(block);
      array.shape[0] += static_cast<Index>(rows.shape(0));
      released([&] {
        spool->append({static_cast<const char*>(rows.data()), rows.nbytes()});
        request.context.poll();
      });
    }
    info.rounded_integer = nb::cast<std::string>(file.attr("rounded_integer"));
    return {array, std::move(info), false, true};
  });
}

}  // namespace

void lend_python_libraries(nb::module_& module) {
  io::hdf5_lender = {acquire_hdf5, release_hdf5};
  io::read_with_arrow = read_with_pyarrow;
  module.def("excerpt", io::excerpt);
  module.def("labels_rows", [](std::string_view name, const std::vector<double>& head, bool first) {
    const io::Labelling found = io::labels_rows(name, head, first);
    return found == io::Labelling::yes ? "yes" : found == io::Labelling::no ? "no" : "perhaps";
  });
}

}  // namespace sketchmul::python
