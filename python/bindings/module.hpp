#pragma once

#include <nanobind/nanobind.h>

namespace sketchmul::python {

/// A file defines one of these to add its submodule, `_core.<name>`.
struct Submodule {
  Submodule(const char* name, void (*bind)(nanobind::module_&));
};

}  // namespace sketchmul::python
