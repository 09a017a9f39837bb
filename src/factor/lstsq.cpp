#include "sketchmul/lstsq.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "core/names.hpp"
#include "engine/algebra.hpp"
#include "estimators/sketch/apply.hpp"
#include "factor/direct.hpp"
#include "factor/triangular.hpp"
#include "kernels/blas.hpp"
#include "source/finite.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 4> lstsq_method_names = {"auto", "direct", "sketch", "cg"};

void check_not_negative(double value, std::string_view name) {
  if (value >= 0 && std::isfinite(value)) return;
  throw ArgumentError(fmt::format("{} must be finite and at least 0, not {}", name, value));
}

void check_options(const LstsqOptions& options, Index rows, Index cols, Index b_rows,
                   Index b_cols) {
  if (rows != b_rows) throw ShapeError(fmt::format("A has {} rows, but b has {}", rows, b_rows));
  if (rows == 0 || cols == 0) throw ShapeError(fmt::format("A is empty: {} x {}", rows, cols));
  if (b_cols == 0) throw ShapeError("b has no columns");
  check_not_negative(options.ridge, "ridge");
  check_not_negative(options.rtol, "rtol");
  if (options.weights) check_weights(*options.weights, "weights", rows, "A");
  if (options.max_iterations && *options.max_iterations < 1) {
    throw ArgumentError(
        fmt::format("max_iterations must be at least 1, not {}", *options.max_iterations));
  }
  if (options.method == LstsqMethod::cg && options.ridge == 0) {
    throw ArgumentError("the method cg needs a ridge above 0");
  }
}

struct Sizes {
  double rows;
  double cols;
  double targets;
  std::optional<double> nonzeros;  ///< Absent if A is dense.
  double reduction;                ///< The factor by which the error has to fall.
};

struct LstsqPlan {
  LstsqMethod method = LstsqMethod::direct;
  Index sketch_size = 0;
};

/// Costs are in float64 operations of a matrix product, of which reading a number takes about 40.
LstsqPlan choose_plan(const Sizes& sizes, const LstsqOptions& options) {
  const auto [rows, cols, targets, nonzeros, reduction] = sizes;
  const double entries = nonzeros.value_or(rows * cols);
  const double pass = nonzeros ? 100 * entries * targets : entries * std::max(40.0, 8 * targets);
  const double shorter = std::min(rows, cols);
  const double direct = 3 * rows * cols * shorter + 1e7;
  double sketched = std::numeric_limits<double>::infinity();
  Index best_size = 0;
  for (const double ratio : {4, 6, 8, 12, 16, 24, 32}) {
    const double size = ratio * cols + 64;
    if (rows <= cols || (best_size > 0 && size > rows / 8)) break;
    // Each iteration shrinks the error by the distortion of the sketch, about 1/√ratio.
    const double passes = 3 + 2 * std::log(reduction) / std::log(ratio);
    const double cost = 200 * entries + (size + 2 * cols) * cols * cols + passes * pass + 1e8;
    if (cost < sketched) std::tie(sketched, best_size) = std::pair(cost, static_cast<Index>(size));
  }
  if (options.method != LstsqMethod::automatic) {
    const bool wide = options.method == LstsqMethod::sketch && best_size == 0;
    return {wide ? LstsqMethod::direct : options.method, best_size};
  }
  const bool vast = std::min(direct, sketched) > std::max(2000 * pass, 1e11);
  if (nonzeros && options.ridge > 0 && vast) return {LstsqMethod::cg};
  return {sketched < direct ? LstsqMethod::sketch : LstsqMethod::direct, best_size};
}

/// Solves a System by one of the methods, and fills in the report.
class Solver {
 public:
  Solver(Context& context, const System& system, const LstsqOptions& options, double epsilon)
      : context_(context),
        system_(system),
        options_(options),
        epsilon_(epsilon),
        rule_(system.rule()) {
    report.seed = resolve_seed(options.rng);
  }

  /// One solution in each row.
  Matrix<double> solve(LstsqPlan plan) {
    std::optional<Factored> found;
    if (plan.method == LstsqMethod::cg) found = unpreconditioned();
    if (plan.method == LstsqMethod::sketch) found = from_sketch(plan.sketch_size);
    report.method = found ? plan.method : LstsqMethod::direct;
    if (found) {
      iterate(*found,
              options_.max_iterations.value_or(plan.method == LstsqMethod::cg ? 10000 : 300));
    } else {
      found = directly();
    }
    report.rank = found->rank;
    report.residual_norms = system_.gradients(context_, found->solutions.view(), true).squares;
    for (double& norm : report.residual_norms) norm = std::sqrt(norm);
    return std::move(found->solutions);
  }

  LstsqReport report;

 private:
  /// The iteration squares the entries; a factorisation does not.
  static bool can_be_squared(double norm) { return norm > 1e-100 && norm < 1e100; }

  Factored directly() {
    const ComputedRows x(system_.rows(), system_.cols(),
                         [&](Range rows, MatrixView<double> to) { system_.write(rows, to); });
    if (x.terms() >= x.width()) {
      return solve_by_qr(context_, x, system_.targets(), options_.ridge, rule_);
    }
    Tile<double> whole;
    x.read({0, x.terms()}, whole);
    require_finite(context_, *make_source<double>(whole.view(), {"A"}));
    return solve_by_svd(context_, whole.view(), system_.targets(), options_.ridge, rule_);
  }

  std::optional<Factored> unpreconditioned() {
    const double root = std::sqrt(options_.ridge);
    const double norm = std::hypot(system_.norm(context_), root);
    if (!can_be_squared(norm) || !can_be_squared(root)) return std::nullopt;
    const Index cols = system_.cols();
    return Factored{Matrix<double>::zeros(system_.targets().cols, cols),
                    cols,
                    {std::nullopt, std::vector<double>(cols, norm / std::sqrt(cols)), norm / root}};
  }

  /// The solution of the sketched problem, and its preconditioner.
  std::optional<Factored> from_sketch(Index size) {
    // Rows of high leverage must not cancel each other, which is likelier in a short sketch.
    const Index nonzeros = size >= std::max<Index>(8 * system_.cols(), 2048) ? 4 : 8;
    const Sketch sketch(SketchKind::sparse_sign, {size, nonzeros, report.seed});
    const Matrix<double> x = system_.sketched(context_, sketch);
    if (!can_be_squared(norm_of(x.view()))) return std::nullopt;
    const Matrix<double> targets =
        apply_sketch(context_, sketch, *make_source<double>(system_.targets(), {"b"}));
    auto found = solve_by_gram(context_, x.view(), targets.view(), options_.ridge, rule_);
    if (found) return found;
    found = solve_by_qr(context_, *make_source<double>(x, {"A"}), targets.view(), options_.ridge,
                        rule_);
    if (found->rank < system_.cols() && !shares_null_space(*found)) return std::nullopt;
    return found;
  }

  /// Whether X, like its sketch, sends a random vector outside the sketch's row space to zero.
  bool shares_null_space(const Factored& found) {
    const MatrixView<const double> basis = found.row_space.view();
    Matrix<double> vector = normal_matrix({report.seed, Purpose::probe}, 1, system_.cols());
    for (int repeat = 0; repeat < 2; ++repeat) {
      const Matrix<double> inside = times(context_, vector.view(), basis.transposed());
      multiply<double>(context_, inside.view(), basis, vector.view(), -1, 1);
    }
    const double image = std::sqrt(system_.gradients(context_, vector.view(), false).squares[0]);
    scale_rows(vector.view().transposed(), rule_.units(found.preconditioner.lengths));
    return image <= 4 * rule_.tolerance * norm_of(vector.view());
  }

  void iterate(Factored& found, Index most) {
    const Refined outcome =
        refine(context_, system_, found.preconditioner,
               {options_.ridge, options_.rtol, epsilon_, most}, found.solutions.view());
    report.converged = outcome.converged;
    report.iterations = outcome.iterations;
  }

  Context& context_;
  const System& system_;
  const LstsqOptions& options_;
  double epsilon_;
  const RankRule& rule_;
};

/// Undoes the scaling of the targets, and rounds.
template <class T>
LstsqSolution<T> present(const System& system, Matrix<double> solutions, LstsqReport report) {
  std::vector<T> intercepts;
  for (Index k = 0; k < solutions.rows(); ++k) {
    const std::span<double> x(&solutions(k, 0), solutions.cols());
    // The intercept goes with x as it is rounded, which matters where the means are large.
    for (double& entry : x) entry = static_cast<T>(entry / system.target_scale(k));
    const double intercept = system.intercept(k, x);
    const double size = std::hypot(norm_of(solutions.view().row_range(k, 1)), intercept);
    if (!(size <= std::numeric_limits<T>::max())) throw DataError("the solution overflows");
    intercepts.push_back(static_cast<T>(intercept));
    report.residual_norms[k] /= system.target_scale(k);
  }
  return {Matrix<T>(solutions.view().transposed()), std::move(intercepts), std::move(report)};
}

template <class T>
LstsqPlan plan_for(const Source<T>& a, Index targets, const LstsqOptions& options) {
  const auto real = [](auto count) { return static_cast<double>(count); };
  const double floor = 1000 * std::numeric_limits<T>::epsilon();
  Sizes sizes{real(a.terms()), real(a.width()), real(targets), std::nullopt,
              1 / std::clamp(options.rtol, floor, 1.0)};
  if (a.sparse()) sizes.nonzeros = real(a.sparse()->values.size()) + sizes.rows + sizes.cols;
  return choose_plan(sizes, options);
}

template <class T>
LstsqSolution<T> solve(const Operand<T>& a, const Operand<T>& b, const LstsqOptions& options) {
  check_options(options, a.rows(), a.cols(), b.rows(), b.cols());
  const SerialBlas serial;
  Context context(options.threads, options.progress);
  const auto source = make_source(a, {"A"});
  const System system(context, *source, *make_source(b, {"b"}), options);
  Solver solver(context, system, options, std::numeric_limits<T>::epsilon());
  Matrix<double> solutions;
  try {
    solutions = solver.solve(plan_for(*source, b.cols(), options));
  } catch (const DataError&) {
    // Centring spreads a NaN over its column, so its place is found in A itself.
    require_finite(context, *source);
    throw;
  }
  solver.report.seconds = context.seconds();
  return present<T>(system, std::move(solutions), std::move(solver.report));
}

}  // namespace

std::string_view to_string(LstsqMethod method) {
  return lstsq_method_names.at(static_cast<std::size_t>(method));
}

LstsqMethod parse_lstsq_method(std::string_view name) {
  return parse_name<LstsqMethod>(lstsq_method_names, name, "method");
}

LstsqSolution<float> lstsq(const Operand<float>& a, const Operand<float>& b,
                           const LstsqOptions& options) {
  return solve(a, b, options);
}

LstsqSolution<double> lstsq(const Operand<double>& a, const Operand<double>& b,
                            const LstsqOptions& options) {
  return solve(a, b, options);
}

}  // namespace sketchmul
