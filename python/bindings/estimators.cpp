// The factorisations, the sampled product, sketches and `diagnose`.
#include "fields.hpp"
#include "module.hpp"
#include "sketchmul/sketch.hpp"

namespace sketchmul::python {
namespace {

using Threads = std::optional<int>;

nb::object to_python(double value) {
  return nb::float_(value);
}

template <class T>
nb::object to_python(Matrix<T> matrix) {
  return to_numpy(std::move(matrix));
}

/// An array, or the tuple (values, columns, offsets, shape).
template <class T>
nb::object to_python(OwnedMatrix<T> matrix) {
  if (auto* dense = std::get_if<Matrix<T>>(&matrix)) return to_numpy(std::move(*dense));
  auto& sparse = std::get<SparseMatrix<T>>(matrix);
  return nb::make_tuple(to_numpy(std::move(sparse.values)), to_numpy(std::move(sparse.columns)),
                        to_numpy(std::move(sparse.offsets)),
                        nb::make_tuple(sparse.rows, sparse.cols));
}

template <class T>
nb::object to_python(SampledFactors<T> factors) {
  const nb::dict parts;
  parts["C"] = factors.c_columns ? to_python(std::move(*factors.c_columns)) : nb::none();
  parts["R"] = to_python(std::move(factors.r_rows));
  parts["indices"] = to_numpy(std::move(factors.indices));
  parts["scales"] = to_numpy(std::move(factors.scales));
  parts["terms"] = factors.terms;
  return nb::make_tuple(parts, report_fields(factors.report));
}

template <class T>
nb::object to_python(Svd<T> found) {
  const nb::dict fields = report_fields(found.report);
  fields["mean"] = found.mean.empty() ? nb::none() : to_numpy(std::move(found.mean));
  return nb::make_tuple(found.u.size() == 0 ? nb::none() : to_numpy(std::move(found.u)),
                        to_numpy(std::move(found.s)), to_numpy(std::move(found.vt)), fields);
}

template <class T>
nb::object to_python(Cur<T> found) {
  const nb::dict parts;
  parts["C"] = to_python(std::move(found.c_columns));
  parts["U"] = to_numpy(std::move(found.u));
  parts["R"] = to_python(std::move(found.r_rows));
  parts["column_indices"] = to_numpy(std::move(found.column_indices));
  parts["row_indices"] = to_numpy(std::move(found.row_indices));
  parts["column_scales"] = to_numpy(std::move(found.column_scales));
  parts["row_scales"] = to_numpy(std::move(found.row_scales));
  parts["row_basis"] = to_numpy(std::move(found.row_basis));
  return nb::make_tuple(parts, report_fields(found.report));
}

template <class T>
nb::object to_python(LstsqSolution<T> found) {
  return nb::make_tuple(to_numpy(std::move(found.x)), to_numpy(std::move(found.intercept)),
                        report_fields(found.report));
}

template <class T>
nb::object to_python(LeverageScores<T> found) {
  return to_numpy(std::move(found.scores));
}

nb::object to_python(const Diagnosis& diagnosis) {
  nb::list plans;
  for (const ExpectedPlan& plan : diagnosis.plans) plans.append(report_fields(plan));
  const nb::dict curves;
  for (const ErrorCurve& curve : diagnosis.curves) {
    curves[curve.method.c_str()] = nb::make_tuple(to_numpy(curve.samples), to_numpy(curve.errors));
  }
  const nb::dict fields = report_fields(diagnosis);
  fields["curves"] = curves;
  fields["_table"] = to_string(diagnosis);
  return nb::make_tuple(plans, fields);
}

/// Returns call(operands...), run without the GIL.
template <class Call, class... More>
nb::object on_operands(Call call, const Argument& first, const More&... more) {
  return with_precision(first, [&]<class T>(T) {
    return to_python(released([&] { return call(first.as<T>(), more.template as<T>()...); }));
  });
}

/// Binds call(a, options) or, given the type of a second operand, call(a, b, options).
template <class AnyOptions, class... Second, class Call>
void def_call(nb::module_& module, const char* name, Call call) {
  module.def(name, [call](nb::handle a, Second... b, nb::handle settings) {
    const auto options = to_options<AnyOptions>(settings);
    return on_operands([&](const auto&... operands) { return call(operands..., options); },
                       Argument(a), Argument(b)...);
  });
}

const Submodule estimators_submodule("estimators", [](nb::module_& module) {
  def_call<SvdOptions>(module, "svd", [](auto&... all) { return svd(all...); });
  def_call<CurOptions>(module, "cur", [](auto&... all) { return cur(all...); });
  def_call<LstsqOptions, nb::handle>(module, "lstsq", [](auto&... all) { return lstsq(all...); });
  def_call<LeverageOptions>(module, "leverage_scores",
                            [](auto&... all) { return leverage_scores(all...); });
  def_call<DiagnoseOptions>(module, "diagnose", [](auto&... all) { return diagnose(all...); });
  def_call<DiagnoseOptions, nb::handle>(module, "diagnose",
                                        [](auto&... all) { return diagnose(all...); });
  def_call<SamplingOptions, nb::handle>(module, "sample_factors",
                                        [](auto&... all) { return sample_factors(all...); });
  def_call<SamplingOptions, nb::handle>(module, "expected_squared_error", [](auto&... all) {
    return expected_squared_error(all...);
  });
  def_call<SamplingOptions, nb::handle>(module, "entry_variance",
                                        [](auto&... all) { return entry_variance(all...); });
  module.def("sampled_product", [](nb::handle c, nb::handle r, const Vector<Index>& indices,
                                   Threads threads) {
    const auto call = [&](const auto& x, const auto& y) {
      return sampled_product(x, y, {indices.data(), indices.size()}, threads, interruptible());
    };
    return on_operands(call, Argument(c), Argument(r));
  });
  module.def("samples_needed", [](double epsilon, double delta, double beta, std::string_view bound,
                                  std::optional<double> stable_rank) {
    return samples_needed({epsilon, delta, beta, parse_bound(bound), stable_rank});
  });

  nb::class_<Sketch>(module, "Sketch")
      .def("__init__",
           [](Sketch* self, std::string_view kind, Index size, std::optional<Index> nonzeros,
              std::optional<std::uint64_t> rng) {
             new (self) Sketch(parse_sketch_kind(kind), {size, nonzeros, rng});
           })
      .def_prop_ro("kind", [](const Sketch& self) { return to_string(self.kind()); })
      .def_prop_ro("size", &Sketch::size)
      .def_prop_ro("nonzeros", &Sketch::nonzeros)
      .def_prop_ro("seed", &Sketch::seed)
      .def("apply",
           [](const Sketch& self, nb::handle matrix, Index first_row, Threads threads) {
             const ApplyOptions options{first_row, threads, interruptible()};
             return on_operands([&](const auto& x) { return self.apply(x, options); },
                                Argument(matrix));
           })
      .def("matmul", [](const Sketch& self, nb::handle a, nb::handle b, Threads threads) {
        const ApplyOptions options{0, threads, interruptible()};
        return on_operands([&](const auto& x, const auto& y) { return self.matmul(x, y, options); },
                           Argument(a), Argument(b));
      });
});

}  // namespace
}  // namespace sketchmul::python
