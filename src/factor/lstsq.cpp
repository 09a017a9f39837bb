#include "sketchmul/lstsq.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "core/names.hpp"
#include "estimators/draw.hpp"
#include "factor/solvers.hpp"
#include "kernels/blas.hpp"
#include "source/norms.hpp"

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
  require_entries(rows, cols);
  if (b_cols == 0) throw ShapeError("b has no columns");
  check_not_negative(options.ridge, "ridge");
  check_not_negative(options.rtol, "rtol");
  if (options.weights) check_weights(*options.weights, "weights", rows, "A");
  require_count(options.max_iterations.value_or(1), "max_iterations");
  if (options.method == LstsqMethod::cg && options.ridge == 0) {
    throw ArgumentError("the method cg needs a ridge above 0");
  }
}

struct LstsqPlan {
  LstsqMethod method = LstsqMethod::direct;
  Index sketch_size = 0;
};

// Rough costs, in float64 operations of a matrix product. They are choices, and a wrong one loses
// time, not accuracy.
constexpr double cost_to_read = 40;       // For each dense entry.
constexpr double cost_per_target = 8;     // For each dense entry and column of b.
constexpr double cost_per_nonzero = 100;  // For each column of b.
constexpr double cost_to_sketch = 200;    // For each entry.
constexpr double cost_to_start_qr = 1e7;
constexpr double cost_to_start_sketch = 1e8;
// Plain conjugate gradients may need thousands of passes, so they only replace long work.
constexpr double passes_of_plain_cg = 2000;
constexpr double cost_worth_plain_cg = 1e11;

template <class T>
LstsqPlan choose_plan(const Source<T>& a, double targets, const LstsqOptions& options) {
  const auto rows = static_cast<double>(a.terms());
  const auto cols = static_cast<double>(a.width());
  const double entries = a.sparse() ? rows + cols + a.sparse()->values.size() : rows * cols;
  const double pass = entries * (a.sparse() ? cost_per_nonzero * targets
                                            : std::max(cost_to_read, cost_per_target * targets));
  // The factor by which the error has to fall.
  const double reduction =
      1 / std::clamp(options.rtol, 1000.0 * std::numeric_limits<T>::epsilon(), 1.0);
  const double shorter = std::min(rows, cols);
  const double direct = 3 * rows * cols * shorter + cost_to_start_qr;
  double sketched = std::numeric_limits<double>::infinity();
  Index best_size = 0;
  for (const double ratio : {4, 6, 8, 12, 16, 24, 32}) {
    const double size = ratio * cols + 64;
    if (rows <= cols || (best_size > 0 && size > rows / 8)) break;
    // Each iteration shrinks the error by the distortion of the sketch, about 1/√ratio.
    const double passes = 3 + 2 * std::log(reduction) / std::log(ratio);
    const double cost = cost_to_sketch * entries + (size + 2 * cols) * cols * cols + passes * pass +
                        cost_to_start_sketch;
    if (cost < sketched) std::tie(sketched, best_size) = std::pair(cost, static_cast<Index>(size));
  }
  if (options.method != LstsqMethod::automatic) {
    const bool wide = options.method == LstsqMethod::sketch && best_size == 0;
    return {wide ? LstsqMethod::direct : options.method, best_size};
  }
  const bool costly =
      std::min(direct, sketched) > std::max(passes_of_plain_cg * pass, cost_worth_plain_cg);
  if (a.sparse() && options.ridge > 0 && costly) return {LstsqMethod::cg};
  return {sketched < direct ? LstsqMethod::sketch : LstsqMethod::direct, best_size};
}

/// The iteration squares the entries; a factorisation does not.
bool can_be_squared(double norm) {
  return norm > 1e-100 && norm < 1e100;
}

/// Zeros, and the ridge alone as the preconditioner.
std::optional<Factored> start_from_zero(Context& context, const System& system, double ridge) {
  const std::vector<double> norms = term_norms(context, system.x());
  const double root = std::sqrt(ridge);
  const double norm = std::hypot(norm_of(row_major(norms.data(), 1, std::ssize(norms))), root);
  if (!can_be_squared(norm) || !can_be_squared(root)) return std::nullopt;
  const Index cols = system.x().width();
  return Factored{Matrix<double>::zeros(system.targets.cols(), cols),
                  cols,
                  {std::nullopt, std::vector<double>(cols, norm / std::sqrt(cols)), norm / root}};
}

/// The solution of the sketched problem, and its preconditioner. Absent if the sketch won't do.
std::optional<Factored> start_from_sketch(Context& context, const System& system, double ridge,
                                          Index size, std::uint64_t seed) {
  const Index cols = system.x().width();
  // Rows of high leverage must not cancel each other, which is likelier in a short sketch.
  const bool is_long = size >= std::max<Index>(8 * cols, 2048);
  const Index nonzeros = is_long ? 4 : 8;
  const Sketch sketch(SketchKind::sparse_sign, {size, nonzeros, seed});
  const Matrix<double> x = system.sketched(context, sketch);
  if (!can_be_squared(norm_of(x.view()))) return std::nullopt;
  const Matrix<double> t =
      apply_sketch(context, sketch, *make_source<double>(system.targets.view(), {"b"}));
  const RankRule& rule = system.rule;
  if (auto found = solve_by_gram(context, x.view(), t.view(), ridge, rule)) return found;
  Factored found = solve_by_qr(context, *make_source<double>(x, {"A"}), t.view(), ridge, rule);
  if (found.rank == cols) return found;

  // Like its sketch, X must send a random vector outside the sketch's row space to zero.
  Matrix<double> vector = normal_matrix({seed, Purpose::probe}, 1, cols);
  project_out(context, found.row_space.view(), vector.view());
  const double image = std::sqrt(system.residuals(context, vector.view(), false).overlap(0, 0));
  scale_rows(vector.view().transposed(), rule.units(found.preconditioner.lengths));
  if (image <= 4 * rule.tolerance * norm_of(vector.view())) return found;
  return std::nullopt;
}

/// Solves the problem times `scale`, which has the same x.
template <class T>
LstsqSolution<T> solve_multiple(Context& context, const Operand<T>& a, const Operand<T>& b,
                                LstsqOptions options, double scale) {
  const double ridge = options.ridge *= scale * scale;
  const auto source = make_source(Multiple(a, scale).operand(), {"A"});
  const System system(context, *source, *make_source(Multiple(b, scale).operand(), {"b"}), options);
  const auto [method, sketch_size] = choose_plan(*source, b.cols(), options);
  LstsqReport report{.seed = resolve_seed(options.rng)};

  std::optional<Factored> found;
  if (method == LstsqMethod::cg) found = start_from_zero(context, system, ridge);
  if (method == LstsqMethod::sketch)
    found = start_from_sketch(context, system, ridge, sketch_size, report.seed);
  if (found) {
    report.method = method;
    refine(context, system, found->preconditioner, options, std::numeric_limits<T>::epsilon(),
           found->solutions.view(), report);
  } else if (a.rows() >= a.cols()) {
    found = solve_by_qr(context, system.x(), system.targets.view(), ridge, system.rule);
  } else {
    const auto columns = make_source(Multiple(a, scale).operand(), {"A", true});
    found = solve_by_svd(context, system, *columns->unrounded(), ridge);
  }
  report.rank = found->rank;

  const MatrixView<double> solutions = found->solutions.view();
  const Matrix<double> squares = system.residuals(context, solutions, true).overlap;
  std::vector<T> intercepts;
  for (Index k = 0; k < solutions.rows; ++k) {
    // The intercept goes with x as it is rounded, which matters where the means are large.
    const std::span<double> x(solutions.row(k), solutions.cols);
    for (Index j = 0; j < solutions.cols; ++j) {
      x[j] = system.map.scales[j] == 0 ? 0 : static_cast<T>(x[j] / system.target_scales[k]);
    }
    intercepts.push_back(static_cast<T>(system.intercept(k, x) / scale));
    const bool fits = std::ranges::all_of(x, [](double entry) { return std::isfinite(entry); });
    if (!fits || !std::isfinite(intercepts.back())) throw DataError("the solution overflows");
    report.residual_norms.push_back(std::sqrt(squares(k, k)) / system.target_scales[k] / scale);
  }
  report.seconds = context.seconds();
  return {Matrix<T>(solutions.transposed()), std::move(intercepts), std::move(report)};
}

template <class T>
LstsqSolution<T> solve(const Operand<T>& a, const Operand<T>& b, const LstsqOptions& options) {
  check_options(options, a.rows(), a.cols(), b.rows(), b.cols());
  const SerialBlas serial;
  Context context(options.threads, options.progress);
  return within_range(context, a,
                      [&](double scale) { return solve_multiple(context, a, b, options, scale); });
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
