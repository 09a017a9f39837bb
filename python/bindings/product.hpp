#pragma once

#include "convert.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul::python {

/// From what `settings` in `_report.py` returns. It borrows the weights.
Options to_options(nb::handle settings);

/// The keyword arguments of Python's `Report`.
nb::object report_fields(const Report& report);

}  // namespace sketchmul::python
