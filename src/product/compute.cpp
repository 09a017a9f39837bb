#include "product/compute.hpp"

#include "engine/arithmetic.hpp"
#include "kernels/blas.hpp"
#include "product/methods.hpp"
#include "product/one_pass_product.hpp"
#include "product/sparse_product.hpp"
#include "product/weighted_rows.hpp"
#include "source/source_pair.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

template <class T>
SourcePair<T> open_sources(const Request<T>& request) {
  if (request.operation == Operation::matmul) return {request.first, *request.second};
  return {request.first, request.second, {"X"}, {"Y"}};
}

template <class T>
Problem<T> pose(const Request<T>& request, const SourcePair<T>& sources) {
  Problem<T> problem;
  problem.sides.reserve(2);
  problem.sides.push_back({&sources.left()});
  if (!sources.symmetric()) problem.sides.push_back({&sources.right()});
  if (request.operation == Operation::covariance && !is_weighted(request.options)) {
    problem.centred = true;
    problem.map_roundings = shift_roundings;
    problem.factor = 1 / (static_cast<double>(sources.left().terms()) - request.options.ddof);
  }
  return problem;
}

/// Numbers of 16 bits or fewer are exact in float32, where a pass takes half as long. If the
/// tolerance allows, this tries that with a part of the risk, and widens the result.
std::optional<Report> try_in_float32(Call& call, const Request<double>& request,
                                     const Problem<double>& problem, MatrixView<double> out,
                                     Risk& risk) {
  if (is_weighted(request.options)) return std::nullopt;
  std::vector<Operand<float>> operands;
  for (const Operand<double>* operand : {&request.first, request.second}) {
    if (operand == nullptr) continue;
    if (!operand->converted() || size_of(operand->converted()->type) > 2) return std::nullopt;
    operands.emplace_back(*operand->converted());
  }
  PlanInputs inputs = plan_inputs(problem, call.tolerance, call.method, risk.peek());
  if (!prefers_float32(inputs)) return std::nullopt;
  inputs.whole = guess_whole_numbers(call.context, problem);
  if (!prefers_float32(inputs)) return std::nullopt;

  Options options = request.options;
  options.rng = call.seed;
  options.delta = risk.split(attempt_share).peek();
  auto [value, report] = compute_new<float>(
      {request.operation, operands.front(), request.second ? &operands.back() : nullptr, options});
  call.passes += report.passes;
  if (!report.converged) return std::nullopt;
  for_each_row(call.context, out.rows, out.cols, [&, from = value.view()](Index i) {
    std::copy_n(from.row(i), out.cols, out.row(i));
  });
  if (report.method == Method::exact) report.method = Method::narrow;
  report.precision = std::min(report.precision, Precision::float32);
  report.delta = request.options.delta;
  report.seconds = call.context.seconds();
  return std::move(report);
}

/// `out` has contiguous rows. It views `own`, or else it is the caller's, and bad values must be
/// found before it is touched.
template <class T>
Report compute(const Request<T>& request, MatrixView<T> out, Matrix<T>* own) {
  const bool scan_first = own == nullptr;
  const Options& options = request.options;
  Context context(options.threads, options.progress);
  Call call{context, Tolerance::of(options), options.method, resolve_seed(options.rng)};
  Report report{.delta = options.delta, .precision = precision_of<T>, .norm = options.norm};
  if (const auto estimate = scan_first || is_weighted(options) || options.norm == Norm::direction
                                ? std::nullopt
                                : one_pass_product(call, request, *own)) {
    complete(report, call, *estimate);
    return report;
  }
  if (own != nullptr) out = own->view();
  const SourcePair<T> sources = open_sources(request);
  check_norm(options.norm, sources.symmetric());
  Problem<T> problem = pose(request, sources);
  Risk risk(options.delta);
  if constexpr (std::is_same_v<T, double>) {
    if (auto found = try_in_float32(call, request, problem, out, risk)) return std::move(*found);
  }
  std::optional<WeightedRows<T>> weighted;
  if (is_weighted(options)) weighted.emplace(call, request, problem);
  price_nonzeros(context, problem);
  if (scan_first) {
    require_finite(context, problem);
    ++call.passes;
  }
  if (request.operation == Operation::correlation) {
    if (!weighted) {
      standardise(call, problem);
      problem.factor = 1 / static_cast<double>(std::max<Index>(problem.shape().terms, 1));
    }
    problem.unit_diagonal = sources.symmetric();
    report.constant_columns_x = problem.constant_columns.front();
    if (request.second != nullptr) report.constant_columns_y = problem.constant_columns.back();
  }
  const Estimate estimate = solve(call, problem, out, std::move(risk));
  complete(report, call, estimate);
  return report;
}

}  // namespace

void complete(Report& report, const Call& call, const Estimate& estimate) {
  const double bound = estimate.bound.frobenius;
  report.method = estimate.method;
  report.precision = estimate.precision.value_or(report.precision);
  report.entry_bound = estimate.bound.entry;
  // With a ridge, a bound on the whole is one on every direction.
  const double ridge = call.tolerance.norm == Norm::direction ? call.tolerance.ridge() : 0;
  report.direction_bound = bound == 0 ? 0 : std::min(estimate.bound.direction, bound / ridge);
  report.error_bound = bound;
  report.relative_error_bound = relative_bound(bound, estimate.norm);
  report.converged = call.tolerance.asks_for_exact() || call.accepts(estimate);
  report.samples = estimate.samples;
  report.directions = estimate.directions;
  report.speedup_limit = estimate.speedup_limit;
  report.passes = call.passes;
  report.seed = call.seed;
  report.seconds = call.context.seconds();
}

template <class T>
Result<T> compute_new(const Request<T>& request) {
  check_request(request);
  Result<T> result{Matrix<T>(request.result_rows(), request.result_cols())};
  result.report = compute(request, result.value.view(), &result.value);
  return result;
}

template <class T>
Report compute_into(MatrixView<T> out, const Request<T>& request) {
  check_request(request);
  check_out(request, out);
  // A temporary result protects `out` from bad input, and so does a scan. Take the cheaper.
  const bool usable = out.col_stride == 1 && blas_compatible<T>(out);
  const Index terms =
      request.operation == Operation::matmul ? request.first.cols() : request.first.rows();
  if (usable && terms < std::min(out.rows, out.cols)) return compute<T>(request, out, nullptr);
  Result<T> result = compute_new(request);
  if (out.col_stride == 1) {
    load<T>(result.value.view(), out);
  } else if (out.row_stride == 1) {
    load<T>(result.value.view().transposed(), out.transposed());
  } else {
    copy(result.value.view(), out);
  }
  return std::move(result.report);
}

SKETCHMUL_INSTANTIATE(compute_new);
SKETCHMUL_INSTANTIATE(compute_into);

}  // namespace sketchmul
