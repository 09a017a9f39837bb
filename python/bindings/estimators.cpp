#include "fields.hpp"
#include "module.hpp"
#include "owned_matrix.hpp"
#include "sketchmul/sketch.hpp"

namespace sketchmul::python {
namespace {

using Threads = std::optional<int>;

template <class T>
nb::object to_python(SampledFactors<T> factors) {
  const nb::dict parts;
  parts["C"] = factors.c_columns ? to_numpy(std::move(*factors.c_columns)) : nb::none();
  parts["R"] = to_numpy(std::move(factors.r_rows));
  parts["indices"] = to_numpy(std::move(factors.indices));
  parts["scales"] = to_numpy(std::move(factors.scales));
  parts["terms"] = factors.terms;
  return nb::make_tuple(parts, report_fields(factors.report));
}

template <class T>
nb::object to_python(Matrix<T> matrix) {
  return to_numpy(std::move(matrix));
}

nb::object to_python(double value) {
  return nb::float_(value);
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

/// Returns call(a, b), run without the GIL.
template <class Call>
nb::object on_operands(nb::handle a, nb::handle b, Call call) {
  const Argument left(a);
  const Argument right(b);
  return with_precision(left, [&]<class T>(T) {
    return to_python(released([&] { return call(left.as<T>(), right.as<T>()); }));
  });
}

/// Binds call(a, b, options).
template <class AnyOptions = SamplingOptions, class Call>
void def_pair(nb::module_& module, const char* name, Call call) {
  module.def(name, [call](nb::handle a, nb::handle b, nb::handle settings) {
    const auto options = to_options<AnyOptions>(settings);
    return on_operands(a, b, [&](const auto& x, const auto& y) { return call(x, y, options); });
  });
}

void bind_sampling(nb::module_& module) {
  def_pair(module, "sample_factors", [](const auto&... all) { return sample_factors(all...); });
  def_pair(module, "expected_squared_error",
           [](const auto&... all) { return expected_squared_error(all...); });
  def_pair(module, "entry_variance", [](const auto&... all) { return entry_variance(all...); });
  module.def(
      "product", [](nb::handle c, nb::handle r, const Vector<Index>& indices, Threads threads) {
        return on_operands(c, r, [&](const auto& x, const auto& y) {
          return sampled_product(x, y, {indices.data(), indices.size()}, threads, interruptible());
        });
      });
  module.def("samples_needed", [](double epsilon, double delta, double beta, std::string_view bound,
                                  std::optional<double> stable_rank) {
    return samples_needed({epsilon, delta, beta, parse_bound(bound), stable_rank});
  });
}

void bind_sketch(nb::module_& module) {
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
             const Argument x(matrix);
             const ApplyOptions options{first_row, threads, interruptible()};
             return with_precision(x, [&]<class T>(T) {
               return to_numpy(released([&] { return self.apply(x.as<T>(), options); }));
             });
           })
      .def("matmul", [](const Sketch& self, nb::handle a, nb::handle b, Threads threads) {
        return on_operands(a, b, [&](const auto& x, const auto& y) {
          return self.matmul(x, y, {0, threads, interruptible()});
        });
      });
}

void bind_diagnose(nb::module_& module) {
  module.def("gram", [](nb::handle matrix, nb::handle settings) {
    const Argument a(matrix);
    const auto options = to_options<DiagnoseOptions>(settings);
    return with_precision(a, [&]<class T>(T) {
      return to_python(released([&] { return diagnose(a.as<T>(), options); }));
    });
  });
  def_pair<DiagnoseOptions>(module, "product", [](const auto&... all) { return diagnose(all...); });
}

const Submodule diagnosis("diagnose", bind_diagnose);
const Submodule sampling("sampling", bind_sampling);
const Submodule sketch("sketch", bind_sketch);

}  // namespace
}  // namespace sketchmul::python
