#pragma once

#include <fmt/format.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "convert.hpp"
#include "factor/fields.hpp"
#include "product/fields.hpp"
#include "search/fields.hpp"
#include "sketchmul/error.hpp"

// Options come from Python, and reports go to it, by the names that `for_each_field` gives them.
namespace sketchmul::python {

template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

/// Numbers and names are checked here. Python has made the others ready, and keeps them alive.
template <class Field>
void read_option(const char* name, nb::handle given, Field& field) {
  const auto refuse = [&](const char* kind) {
    throw nb::type_error(
        fmt::format("{} must be {}, not {}", name, kind, nb::repr(given).c_str()).c_str());
  };
  if constexpr (std::is_same_v<Field, bool>) {
    field = static_cast<bool>(nb::bool_(given));
  } else if constexpr (std::is_integral_v<Field> && !std::is_same_v<Field, char>) {
    if (PyIndex_Check(given.ptr()) == 0) refuse("an integer");
    if (nb::try_cast(given, field)) return;
    throw ArgumentError(fmt::format("{} is out of range: {}", name, nb::str(given).c_str()));
  } else if constexpr (std::is_same_v<Field, double>) {
    if (!nb::try_cast(given, field)) refuse("a real number");
  } else if constexpr (std::is_enum_v<Field>) {
    constexpr std::tuple parsers{&parse_method,           &parse_norm,         &parse_missing,
                                 &parse_correlation_kind, &parse_svd_method,   &parse_cur_method,
                                 &parse_lstsq_method,     &parse_distribution, &parse_metric,
                                 &parse_distance};
    std::string_view word;
    if (!nb::try_cast(given, word)) refuse("a string");
    field = std::get<Field (*)(std::string_view)>(parsers)(word);
  } else if constexpr (requires { field.has_value(); }) {
    if (!given.is_none()) read_option(name, given, field.emplace());
  } else if constexpr (requires { field.subspan(0); }) {
    const auto vector = nb::cast<Vector<typename Field::value_type>>(given, false);
    field = {vector.data(), vector.size()};
  } else if constexpr (std::is_same_v<Field, Probabilities>) {
    const auto read_as = [&]<class Kind>(Kind kind) {
      read_option(name, given, kind);
      field = kind;
    };
    if (nb::isinstance<nb::str>(given)) return read_as(Distribution());
    if (nb::isinstance<Vector<float>>(given)) return read_as(std::span<const float>());
    read_as(std::span<const double>());
  } else {
    field = nb::cast<Field>(given);
  }
}

/// From what `settings` in `_report.py` returns. The options borrow its arrays.
template <class AnyOptions = Options>
AnyOptions to_options(nb::handle settings) {
  AnyOptions options{.progress = interruptible()};
  for (const auto [key, given] : nb::borrow<nb::dict>(settings)) {
    const auto wanted = nb::cast<std::string_view>(key);
    for_each_field(options, [&, given = given](const char* name, auto& field) {
      if (wanted == name) read_option(name, given, field);
    });
  }
  return options;
}

/// The keyword arguments of the Python class that stands for the report.
template <class AnyReport>
nb::dict report_fields(const AnyReport& report) {
  nb::dict fields;
  for_each_field(report, [&]<class Field>(const char* name, const Field& field) {
    if constexpr (std::is_same_v<Field, std::vector<Index>>) {
      fields[name] = nb::tuple(nb::cast(field));
    } else {
      fields[name] = field;
    }
  });
  return fields;
}

}  // namespace sketchmul::python
