#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "convert.hpp"
#include "module.hpp"
#include "owned_matrix.hpp"
#include "sketchmul/diagnose.hpp"
#include "sketchmul/leverage.hpp"
#include "sketchmul/sampling.hpp"
#include "sketchmul/sketch.hpp"

namespace sketchmul::python {
namespace {

using Seed = std::optional<std::uint64_t>;
using Threads = std::optional<int>;
template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

/// Borrows from a name or from a contiguous array.
Probabilities to_probabilities(nb::handle object) {
  if (nb::isinstance<nb::str>(object))
    return parse_distribution(nb::cast<std::string_view>(object));
  Vector<float> single;
  if (nb::try_cast(object, single, false)) return std::span(single.data(), single.size());
  const auto twice = nb::cast<Vector<double>>(object, false);
  return std::span(twice.data(), twice.size());
}

template <class T>
nb::object to_python(SampledFactors<T> factors) {
  const SamplingReport& report = factors.report;
  return nb::make_tuple(
      factors.c_columns ? to_numpy(std::move(*factors.c_columns)) : nb::none(),
      to_numpy(std::move(factors.r_rows)), to_numpy(std::move(factors.indices)),
      to_numpy(std::move(factors.scales)), factors.terms,
      nb::make_tuple(report.beta, report.optimal_beta, report.seed, report.seconds));
}

template <class T>
nb::object to_python(Matrix<T> matrix) {
  return to_numpy(std::move(matrix));
}

nb::object to_python(double value) {
  return nb::float_(value);
}

nb::object to_python(const Diagnosis& d) {
  nb::list plans;
  for (const ExpectedPlan& plan : d.plans) {
    plans.append(nb::make_tuple(plan.rtol, to_string(plan.method), plan.directions, plan.samples,
                                plan.speedup));
  }
  nb::dict curves;
  for (const ErrorCurve& curve : d.curves) {
    curves[curve.method.c_str()] = nb::make_tuple(to_numpy(curve.samples), to_numpy(curve.errors));
  }
  return nb::make_tuple(plans, curves, d.terms, d.effective_terms, d.top_share, d.stable_rank,
                        d.stable_rank_b, d.break_even_samples, d.optimal_gain, d.verdict.c_str(),
                        d.seed, d.seconds, to_string(d).c_str());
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

/// Binds call(a, b, SamplingOptions).
template <class Call>
void def_sampling(nb::module_& module, const char* name, Call call) {
  module.def(name, [call](nb::handle a, nb::handle b, Index samples, nb::handle probabilities,
                          bool check, Seed rng, Threads threads) {
    const SamplingOptions options{
        samples, to_probabilities(probabilities), check, rng, threads, interruptible()};
    return on_operands(a, b, [&](const auto& x, const auto& y) { return call(x, y, options); });
  });
}

void bind_sampling(nb::module_& module) {
  def_sampling(module, "sample_factors", [](const auto&... all) { return sample_factors(all...); });
  def_sampling(module, "expected_squared_error",
               [](const auto&... all) { return expected_squared_error(all...); });
  def_sampling(module, "entry_variance", [](const auto&... all) { return entry_variance(all...); });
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
              Seed rng) {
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

void bind_leverage(nb::module_& module) {
  module.def("leverage_scores", [](nb::handle matrix, bool exact, Seed rng, Threads threads) {
    const Argument x(matrix);
    const LeverageOptions options{exact, rng, threads, interruptible()};
    return with_precision(x, [&]<class T>(T) {
      return to_numpy(released([&] { return leverage_scores(x.as<T>(), options).scores; }));
    });
  });
}

void bind_diagnose(nb::module_& module) {
  module.def("gram", [](nb::handle matrix, std::vector<double> rtols, double delta, Seed rng,
                        Threads threads, const std::optional<Vector<double>>& weights) {
    const Argument a(matrix);
    DiagnoseOptions options{std::move(rtols), delta, rng, threads, interruptible()};
    if (weights) options.weights = std::span(weights->data(), weights->size());
    return with_precision(a, [&]<class T>(T) {
      return to_python(released([&] { return diagnose(a.as<T>(), options); }));
    });
  });
  module.def("product", [](nb::handle a, nb::handle b, std::vector<double> rtols, double delta,
                           Seed rng, Threads threads) {
    const DiagnoseOptions options{std::move(rtols), delta, rng, threads, interruptible()};
    return on_operands(a, b, [&](const auto& x, const auto& y) { return diagnose(x, y, options); });
  });
}

const Submodule diagnosis("diagnose", bind_diagnose);
const Submodule sampling("sampling", bind_sampling);
const Submodule sketch("sketch", bind_sketch);
const Submodule leverage("leverage", bind_leverage);

}  // namespace
}  // namespace sketchmul::python
