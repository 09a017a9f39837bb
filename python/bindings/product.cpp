#include "product.hpp"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>

#include "module.hpp"
#include "statistics/dispatch.hpp"

namespace sketchmul::python {
namespace {

nb::tuple to_tuple(const std::vector<Index>& indices) {
  if (indices.empty()) return {};
  nb::list list;
  for (const Index index : indices) list.append(index);
  return nb::tuple(list);
}

template <class T>
MatrixView<T> out_view(nb::handle out) {
  const auto array = nb::cast<nb::ndarray<T, nb::ndim<2>, nb::device::cpu>>(out, false);
  return {array.data(), static_cast<Index>(array.shape(0)), static_cast<Index>(array.shape(1)),
          array.stride(0), array.stride(1)};
}

/// `statistic` is None, or `_Statistic` of `_product.py`, whose weights it borrows.
Options with_statistic(Options options, nb::handle statistic) {
  if (statistic.is_none()) return options;
  using Fields =
      std::tuple<std::string_view, std::string_view, Index, nb::object, nb::object, nb::object>;
  const auto [missing, kind, min_periods, weights, fweights, aweights] =
      nb::cast<Fields>(statistic);
  options.weights = to_weights(weights);
  options.fweights = to_weights(fweights);
  options.aweights = to_weights(aweights);
  options.missing = parse_missing(missing);
  options.kind = parse_correlation_kind(kind);
  options.min_periods = min_periods;
  return options;
}

/// Returns (value or `out`, report or None). A report that Python must warn about is always made.
nb::object compute(int operation, nb::handle first, nb::handle second, nb::handle out,
                   nb::handle settings, bool wants_report, nb::handle statistic) {
  const Options options = with_statistic(to_options(settings), statistic);
  const Argument left(first);
  std::optional<Argument> right;
  if (!second.is_none()) right.emplace(second, &left);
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
             nb::arg(), nb::arg(), nb::arg().none() = nb::none());
  module.attr("advice_on_nan") = advice_on_nan;
});

}  // namespace

Options to_options(nb::handle settings) {
  using Settings = std::tuple<double, double, double, std::string_view,
                              std::optional<std::uint64_t>, std::optional<int>, double>;
  const auto [rtol, atol, delta, method, rng, threads, ddof] = nb::cast<Settings>(settings);
  return {rtol, atol, delta, parse_method(method), rng, threads, ddof, interruptible()};
}

std::optional<std::span<const double>> to_weights(nb::handle weights) {
  if (weights.is_none()) return std::nullopt;
  using Vector = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
  const auto vector = nb::cast<Vector>(weights, false);
  return std::span(vector.data(), vector.size());
}

nb::object report_fields(const Report& report) {
  return nb::make_tuple(to_string(report.method), report.error_bound, report.relative_error_bound,
                        report.delta, report.converged, report.samples, report.directions,
                        report.passes, report.seed, report.seconds, report.speedup_limit,
                        to_tuple(report.constant_columns_x), to_tuple(report.constant_columns_y),
                        to_string(report.precision));
}

}  // namespace sketchmul::python
