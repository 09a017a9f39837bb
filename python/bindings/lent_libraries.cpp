#include "lent_libraries.hpp"

#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "convert.hpp"
#include "io/binary/columnar.hpp"
#include "io/binary/hdf5_library.hpp"
#include "sketchmul/error.hpp"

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

class ArrowFile final : public io::ColumnarFile {
 public:
  explicit ArrowFile(nb::object file) : file_(std::move(file)) {}
  ~ArrowFile() override {
    const HeldGil hold;
    file_.reset();
  }

  io::ColumnarSchema schema() const override {
    using Kind = io::ColumnarSchema::Kind;
    return in_python([&] {
      io::ColumnarSchema schema{nb::cast<io::Names>(file_.attr("names"))};
      for (const std::string& kind : nb::cast<io::Names>(file_.attr("kinds"))) {
        schema.kinds.push_back(kind == "float32"  ? Kind::float32
                               : kind == "number" ? Kind::number
                               : kind == "label"  ? Kind::label
                                                  : Kind::text);
      }
      return schema;
    });
  }

  std::vector<double> head(Index column) const override {
    return in_python([&] { return nb::cast<std::vector<double>>(file_.attr("head")(column)); });
  }

  io::Names texts(Index column) const override {
    return in_python([&] { return nb::cast<io::Names>(file_.attr("texts")(column)); });
  }

  void read(const std::vector<Index>& columns, bool float32, const Take& take) const override {
    in_python([&] {
      for (const nb::handle block : nb::object(file_.attr("blocks")(columns, float32))) {
        const auto rows = nb::cast<nb::ndarray<nb::ro, nb::c_contig>>(block);
        released([&] { take({static_cast<const char*>(rows.data()), rows.nbytes()}); });
      }
    });
  }

 private:
  nb::object file_;
};

std::unique_ptr<io::ColumnarFile> open_with_arrow(const std::string& path,
                                                  std::string_view format) {
  return in_python([&] {
    const nb::object type = nb::module_::import_("sketchmul._arrow_file").attr("ArrowFile");
    return std::make_unique<ArrowFile>(type(nb::bytes(path.data(), path.size()), format));
  });
}

}  // namespace

void lend_python_libraries() {
  io::hdf5::borrow_library({acquire_hdf5, release_hdf5});
  io::set_columnar_opener(open_with_arrow);
}

}  // namespace sketchmul::python
