#include "fields.hpp"
#include "module.hpp"
#include "owned_matrix.hpp"

namespace sketchmul::python {
namespace {

nb::object call_svd(nb::handle matrix, nb::handle settings) {
  const Argument a(matrix);
  const auto options = to_options<SvdOptions>(settings);
  return with_precision(a, [&]<class T>(T) {
    auto [u, s, vt, mean, report] = released([&] { return svd(a.as<T>(), options); });
    const nb::dict fields = report_fields(report);
    fields["mean"] = options.center ? to_numpy(std::move(mean)) : nb::none();
    return nb::make_tuple(options.compute_u ? to_numpy(std::move(u)) : nb::none(),
                          to_numpy(std::move(s)), to_numpy(std::move(vt)), fields);
  });
}

nb::object call_cur(nb::handle matrix, nb::handle settings) {
  const Argument a(matrix);
  const auto options = to_options<CurOptions>(settings);
  return with_precision(a, [&]<class T>(T) {
    Cur<T> found = released([&] { return cur(a.as<T>(), options); });
    const nb::dict parts;
    parts["C"] = to_numpy(std::move(found.c_columns));
    parts["U"] = to_numpy(std::move(found.u));
    parts["R"] = to_numpy(std::move(found.r_rows));
    parts["column_indices"] = to_numpy(std::move(found.column_indices));
    parts["row_indices"] = to_numpy(std::move(found.row_indices));
    parts["column_scales"] = to_numpy(std::move(found.column_scales));
    parts["row_scales"] = to_numpy(std::move(found.row_scales));
    parts["row_basis"] = to_numpy(std::move(found.row_basis));
    return nb::make_tuple(parts, report_fields(found.report));
  });
}

nb::object call_lstsq(nb::handle matrix, nb::handle targets, nb::handle settings) {
  const Argument a(matrix);
  const Argument b(targets);
  const auto options = to_options<LstsqOptions>(settings);
  return with_precision(a, [&]<class T>(T) {
    auto [x, intercept, report] = released([&] { return lstsq(a.as<T>(), b.as<T>(), options); });
    return nb::make_tuple(to_numpy(std::move(x)), to_numpy(std::move(intercept)),
                          report_fields(report));
  });
}

nb::object call_leverage_scores(nb::handle matrix, nb::handle settings) {
  const Argument x(matrix);
  const auto options = to_options<LeverageOptions>(settings);
  return with_precision(x, [&]<class T>(T) {
    return to_numpy(released([&] { return leverage_scores(x.as<T>(), options).scores; }));
  });
}

const Submodule factor("factor", [](nb::module_& module) {
  module.def("svd", call_svd);
  module.def("cur", call_cur);
  module.def("lstsq", call_lstsq);
  module.def("leverage_scores", call_leverage_scores);
});

}  // namespace
}  // namespace sketchmul::python
