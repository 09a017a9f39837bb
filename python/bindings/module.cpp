#include "module.hpp"

#include <map>
#include <string>

#include "kernels/blas_threads.hpp"
#include "sketchmul/error.hpp"
#include "sketchmul/version.hpp"

namespace sketchmul::python {
namespace {

auto& submodules() {
  static std::map<std::string, void (*)(nanobind::module_&)> registry;
  return registry;
}

void translate_errors(const std::exception_ptr& thrown, void* /*payload*/) {
  try {
    std::rethrow_exception(thrown);
  } catch (const MemoryError& error) {
    PyErr_SetString(PyExc_MemoryError, error.what());
  } catch (const IoError& error) {
    PyErr_SetString(PyExc_OSError, error.what());
  } catch (const Error& error) {
    PyErr_SetString(PyExc_ValueError, error.what());
  }
}

}  // namespace

Submodule::Submodule(const char* name, void (*bind)(nanobind::module_&)) {
  submodules()[name] = bind;
}

}  // namespace sketchmul::python

NB_MODULE(_core, module) {  // NOLINT(performance-unnecessary-value-param)
  // Other packages may hold our objects in caches until Python exits.
  nanobind::set_leak_warnings(false);
  nanobind::register_exception_translator(sketchmul::python::translate_errors);
  sketchmul::keep_blas_serial();
  Py_AtExit(sketchmul::close_blas);
  module.attr("version") = sketchmul::version.data();
  for (const auto& [name, bind] : sketchmul::python::submodules()) {
    nanobind::module_ submodule = module.def_submodule(name.c_str());
    bind(submodule);
  }
}
