#include "product.hpp"

#include <fmt/format.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>

#include "module.hpp"
#include "product/fields.hpp"
#include "statistics/dispatch.hpp"

namespace sketchmul::python {
namespace {

template <class Field>
nb::object to_python(const Field& field) {
  if constexpr (std::is_same_v<Field, std::vector<Index>>) {
    nb::list list;
    for (const Index index : field) list.append(index);
    return nb::tuple(list);
  } else {
    return nb::cast(field);
  }
}

/// Numbers and names are checked here. Python has made the others ready, and keeps them alive.
template <class Field>
void read_option(const char* name, nb::handle given, Field& field) {
  const auto refuse = [&](const char* kind) {
    throw nb::type_error(
        fmt::format("{} must be {}, not {}", name, kind, nb::repr(given).c_str()).c_str());
  };
  if constexpr (std::is_same_v<Field, double>) {
    if (!nb::try_cast(given, field)) refuse("a real number");
  } else if constexpr (std::is_enum_v<Field>) {
    std::string_view word;
    if (!nb::try_cast(given, word)) refuse("a string");
    if constexpr (std::is_same_v<Field, Method>) field = parse_method(word);
    if constexpr (std::is_same_v<Field, Norm>) field = parse_norm(word);
    if constexpr (std::is_same_v<Field, Missing>) field = parse_missing(word);
    if constexpr (std::is_same_v<Field, CorrelationKind>) field = parse_correlation_kind(word);
  } else if constexpr (std::is_same_v<Field, decltype(Options::weights)>) {
    using Vector = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
    const auto vector = nb::cast<Vector>(given, false);
    field = std::span(vector.data(), vector.size());
  } else {
    field = nb::cast<Field>(given);
  }
}

template <class T>
MatrixView<T> out_view(nb::handle out) {
  const auto array = nb::cast<nb::ndarray<T, nb::ndim<2>, nb::device::cpu>>(out, false);
  return {array.data(), static_cast<Index>(array.shape(0)), static_cast<Index>(array.shape(1)),
          array.stride(0), array.stride(1)};
}

/// Returns (value or `out`, report or None). A report that Python must warn about is always made.
nb::object compute(int operation, nb::handle first, nb::handle second, nb::handle out,
                   nb::handle settings, bool wants_report) {
  const Options options = to_options(settings);
  const Argument left(first);
  std::optional<Argument> right;
  if (!second.is_none()) right.emplace(second);
  return with_precision(left, [&]<class T>(T) {
    const Request<T> request{static_cast<Operation>(operation), left.as<T>(),
                             right ? &right->as<T>() : nullptr, options};
    Result<T> result;
    if (out.is_none()) {
      result = released([&] { return answer_new(request); });
    } else {
      result.report = released([&, view = out_view<T>(out)] { return answer_into(view, request); });
    }
    const Report& report = result.report;
    const bool plain =
        report.converged && report.constant_columns_x.empty() && report.constant_columns_y.empty();
    return nb::make_tuple(out.is_none() ? to_numpy(std::move(result.value)) : nb::borrow(out),
                          plain && !wants_report ? nb::none() : report_fields(report));
  });
}

const Submodule product_submodule("product", [](nb::module_& module) {
  module.def("compute", compute, nb::arg(), nb::arg(), nb::arg().none(), nb::arg().none(),
             nb::arg(), nb::arg());
  module.attr("advice_on_nan") = advice_on_nan;
});

}  // namespace

Options to_options(nb::handle settings) {
  Options options{.progress = interruptible()};
  for (const auto [key, given] : nb::borrow<nb::dict>(settings)) {
    const auto wanted = nb::cast<std::string_view>(key);
    for_each_field(options, [&, given = given](const char* name, auto& field) {
      if (wanted != name) return;
      const bool optional = requires {
        field.has_value();
      };
      if (!optional || !given.is_none()) read_option(name, given, field);
    });
  }
  return options;
}

nb::object report_fields(const Report& report) {
  nb::dict fields;
  for_each_field(report,
                 [&](const char* name, const auto& field) { fields[name] = to_python(field); });
  return fields;
}

}  // namespace sketchmul::python
