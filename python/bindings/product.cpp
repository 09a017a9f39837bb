#include "fields.hpp"
#include "module.hpp"
#include "statistics/dispatch.hpp"

namespace sketchmul::python {
namespace {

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
                          plain && !wants_report ? nb::none() : nb::object(report_fields(report)));
  });
}

/// The same for two arrays with the same leading axes. The products come one below the other.
nb::object stacks(const nb::ndarray<nb::ro, nb::device::cpu>& a,
                  const nb::ndarray<nb::ro, nb::device::cpu>& b, bool in_float32,
                  nb::handle settings, bool wants_report) {
  const Options options = to_options(settings);
  const std::vector<Index> axes(a.shape_ptr(), a.shape_ptr() + a.ndim() - 2);
  const Stack left = to_stack(a);
  const Stack right = to_stack(b);
  const auto multiply = [&]<class T>(T) -> nb::object {
    Result<T> result = released([&] { return multiply_stacks<T>(axes, left, right, options); });
    const bool plain = result.report.converged && !wants_report;
    return nb::make_tuple(to_numpy(std::move(result.value)),
                          plain ? nb::none() : nb::object(report_fields(result.report)));
  };
  return in_float32 ? multiply(float{}) : multiply(double{});
}

const Submodule product_submodule("product", [](nb::module_& module) {
  module.def("compute", compute, nb::arg(), nb::arg(), nb::arg().none(), nb::arg().none(),
             nb::arg(), nb::arg());
  module.def("multiply_stacks", stacks);
  module.attr("advice_on_nan") = advice_on_nan;
});

}  // namespace
}  // namespace sketchmul::python
