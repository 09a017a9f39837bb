#pragma once

#include <nanobind/nanobind.h>

namespace sketchmul::python {

/// Lets the readers of files use the HDF5 inside h5py, and pyarrow. Neither is imported until a
/// file needs it.
void lend_python_libraries(nanobind::module_& module);

}  // namespace sketchmul::python
