#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>

#include "module.hpp"
#include "owned_matrix.hpp"
#include "sketchmul/cur.hpp"
#include "sketchmul/lstsq.hpp"
#include "sketchmul/svd.hpp"

namespace sketchmul::python {
namespace {

using Count = std::optional<Index>;
using Seed = std::optional<std::uint64_t>;
using Threads = std::optional<int>;
using Weights = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

nb::object call_svd(nb::handle matrix, Count rank, std::optional<double> rtol, bool center,
                    double accuracy, Index max_iterations, std::string_view method, bool compute_u,
                    Seed rng, Threads threads) {
  const Argument a(matrix);
  const SvdOptions options{
      rank,      rtol, center,  accuracy,       max_iterations, parse_svd_method(method),
      compute_u, rng,  threads, interruptible()};
  return with_precision(a, [&]<class T>(T) {
    auto [u, s, vt, mean, report] = released([&] { return svd(a.as<T>(), options); });
    return nb::make_tuple(
        compute_u ? to_numpy(std::move(u)) : nb::none(), to_numpy(std::move(s)),
        to_numpy(std::move(vt)), center ? to_numpy(std::move(mean)) : nb::none(),
        nb::make_tuple(to_string(report.method), report.error, report.relative_error, report.norm,
                       report.converged, report.iterations, report.seed, report.seconds));
  });
}

nb::object call_cur(nb::handle matrix, Index columns, Index rows, std::string_view method,
                    Count rank, Seed rng, Threads threads) {
  const Argument a(matrix);
  const CurOptions options{columns, rows,    parse_cur_method(method), rank,
                           rng,     threads, interruptible()};
  return with_precision(a, [&]<class T>(T) {
    Cur<T> found = released([&] { return cur(a.as<T>(), options); });
    const CurReport& report = found.report;
    return nb::make_tuple(
        to_numpy(std::move(found.c_columns)), to_numpy(std::move(found.u)),
        to_numpy(std::move(found.r_rows)), to_numpy(std::move(found.column_indices)),
        to_numpy(std::move(found.row_indices)), to_numpy(std::move(found.column_scales)),
        to_numpy(std::move(found.row_scales)), to_numpy(std::move(found.row_basis)),
        nb::make_tuple(report.error, report.relative_error, report.seed, report.seconds));
  });
}

nb::object call_lstsq(nb::handle matrix, nb::handle targets, double ridge, double rtol, bool center,
                      const std::optional<Weights>& weights, std::string_view method,
                      Count max_iterations, Seed rng, Threads threads) {
  const Argument a(matrix);
  const Argument b(targets);
  LstsqOptions options{
      ridge, rtol,    center,         {}, parse_lstsq_method(method), max_iterations,
      rng,   threads, interruptible()};
  if (weights) options.weights = std::span(weights->data(), weights->size());
  return with_precision(a, [&]<class T>(T) {
    auto [x, intercept, report] = released([&] { return lstsq(a.as<T>(), b.as<T>(), options); });
    return nb::make_tuple(
        to_numpy(std::move(x)), to_numpy(std::move(intercept)),
        to_numpy(std::move(report.residual_norms)),
        nb::make_tuple(to_string(report.method), report.converged, report.iterations, report.rank,
                       report.seed, report.seconds));
  });
}

void bind_factor(nb::module_& module) {
  module.def("svd", call_svd);
  module.def("cur", call_cur);
  module.def("lstsq", call_lstsq);
}

const Submodule factor("factor", bind_factor);

}  // namespace
}  // namespace sketchmul::python
