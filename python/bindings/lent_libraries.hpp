#pragma once

namespace sketchmul::python {

/// Lets the readers of files use the HDF5 inside h5py, and pyarrow. Neither is imported until a
/// file needs it.
void lend_python_libraries();

}  // namespace sketchmul::python
