#pragma once

#include "convert.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul::python {

/// From what `settings` in `_report.py` returns.
Options to_options(nb::handle settings);

/// Borrows from what `as_weights` in `_operands.py` returns.
std::optional<std::span<const double>> to_weights(nb::handle weights);

/// The arguments of Python's `Report`.
nb::object report_fields(const Report& report);

}  // namespace sketchmul::python
