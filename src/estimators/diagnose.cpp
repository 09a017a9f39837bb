#include "sketchmul/diagnose.hpp"

#include <fmt/format.h>

#include <numeric>

#include "core/random.hpp"
#include "estimators/rescaling.hpp"
#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"
#include "kernels/sweeps.hpp"
#include "plan/cost_model.hpp"
#include "plan/directions.hpp"
#include "plan/pilot.hpp"
#include "product/request.hpp"
#include "product/sparse_product.hpp"
#include "source/mapped_matrix.hpp"
#include "source/norms.hpp"
#include "source/source_pair.hpp"
#include "steps/deflation.hpp"

namespace sketchmul {
namespace {

// A side is multiplied by its leading directions, and by random ones that stand for all the rest.
// Their numbers are choices, as are the most terms, and numbers, from which to find the first.
constexpr Index leading = 8;
constexpr Index probes = 16;
constexpr Index most_seen_terms = 512;
constexpr Index most_seen_numbers = Index{1} << 24U;

double squared_sum(const std::vector<double>& values) {
  return std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
}

template <class T>
Tile<T> some_terms(const Source<T>& source) {
  const Index most = std::clamp(most_seen_numbers / source.width(), leading, most_seen_terms);
  const std::vector<Index> terms = evenly_spaced(source.terms(), most);
  Tile<T> rows(std::ssize(terms), source.width());
  source.gather(terms, rows.view());
  return rows;
}

/// One side X, rescaled if its entries are far from one, and what a sweep has found in it.
template <class T>
struct SweptSide {
  SweptSide(Context& context, const Source<T>& source, const RandomStream& stream) {
    // A few terms tell the scale, unless the others hold something far larger.
    if (measure(context, source, largest_magnitude<T>(some_terms(source).view()), stream)) return;
    measure(context, source, std::ranges::max(column_maxima(context, source)), stream);
  }

  /// Returns whether all that it found is finite.
  bool measure(Context& context, const Source<T>& original, double largest,
               const RandomStream& stream) {
    const double scale = unit_scale<double>(largest);
    const RowMap map{.scales = std::vector(original.width(), scale)};
    rescaled = scale < 1e-3 || scale > 1e3 ? view_of<T>(original, map) : nullptr;
    const Source<T>& source = rescaled ? *rescaled : original;
    const Tile<T> rows = some_terms(source);
    if (!std::isfinite(largest + sum_of_squares<T>(rows.view()))) return false;
    Matrix<T> directions(std::min(leading + probes, source.width()), source.width());
    stream.fill_normal(0, directions.view());
    const MatrixView<T> top = directions.view().row_range(0, std::min(leading, source.width()));
    for (int round = 0; round < 2; ++round) {
      copy(leading_directions<T>(context, rows.view(), top.rows, top).view(), top);
    }
    orthonormalize_rows(directions.view());
    context.stage("weighing terms");
    sweep = matrix.emplace(source).sweep(context, directions.view());
    if (!std::isfinite(sum_of_squares<double>(sweep.moments.view()))) return false;
    const std::span<const T> squares(sweep.squared_norms.data(), sweep.squared_norms.size());
    const bool found = !squares.empty() && std::ranges::all_of(squares, is_safe<T>);
    norms = found ? square_roots(std::vector<double>(squares.begin(), squares.end()))
                  : term_norms(context, source);
    return std::isfinite(squared_sum(norms));
  }

  /// ‖X‖₂² is at least that of X's fit by its coordinates, and at least that of any row.
  double stable_rank(Context& context) const {
    const MatrixView<const double> overlap = sweep.overlap.view();
    std::vector<double> squares(overlap.rows);
    for (Index j = 0; j < overlap.rows; ++j) squares[j] = overlap(j, j);
    const Matrix<double> fit = regress(context, overlap, sweep.moments.view(), squares).factor;
    const Matrix<double> inner = multiplied<double>(fit.view(), fit.view().transposed());
    const double top = std::max(std::pow(std::ranges::max(norms), 2),
                                symmetric_eigensystem(inner.view()).values.front());
    return top > 0 ? std::max(squared_sum(norms) / top, 1.0) : 0;
  }

  std::unique_ptr<Source<T>> rescaled;
  std::optional<MappedMatrix<T>> matrix;
  Sweep<T> sweep;
  std::vector<double> norms;  ///< Of the rows of X.
};

/// ‖M‖² from the rows of V·M: exactly along the leading directions, and by proportion elsewhere.
double estimate_squared_norm(MatrixView<const double> images, Index width) {
  if (images.rows == width) return sum_of_squares<double>(images);
  return sum_of_squares<double>(images.row_range(0, leading)) +
         sum_of_squares<double>(images.row_range(leading, probes)) *
             static_cast<double>(width - leading) / probes;
}

/// What a diagnosis learns from the data, with each side scaled so that its entries are near one.
struct ProductFigures {
  std::vector<double> weights;
  double squared_norms = 0;  ///< ‖A‖²‖B‖²
  double squared_norm = 0;   ///< An estimate of ‖AB‖².
  double stable_ranks[2] = {};
};

/// Reads each side once, and the wider of two once more. Throws DataError at a NaN or an infinity.
template <class T>
ProductFigures measure_product(Context& context, const Source<T>& left, const Source<T>& right,
                               std::uint64_t seed) {
  ProductFigures figures{std::vector<double>(left.terms())};
  if (left.terms() == 0 || left.width() == 0 || right.width() == 0) return figures;
  const Source<T>* sources[2] = {&left, &right};
  std::vector<SweptSide<T>> sides;
  for (int s = 0; s < (&left == &right ? 1 : 2); ++s) {
    sides.emplace_back(context, *sources[s], RandomStream(seed, Purpose::probe, s));
    figures.stable_ranks[s] = sides.back().stable_rank(context);
  }
  for (Index k = 0; k < left.terms(); ++k) {
    figures.weights[k] = sides.front().norms[k] * sides.back().norms[k];
  }
  figures.squared_norms = squared_sum(sides.front().norms) * squared_sum(sides.back().norms);
  const int narrow = left.width() <= right.width() ? 0 : 1;
  const Matrix<double> images =
      sides.size() == 1
          ? std::move(sides[0].sweep.moments)
          : sides[1 - narrow]
                .matrix->sweep(context, {}, std::move(sides[narrow].sweep.coordinates))
                .moments;
  figures.squared_norm = estimate_squared_norm(images.view(), sources[narrow]->width());
  return figures;
}

/// Sample counts from 1 to nearly all the terms, evenly spaced on a logarithmic axis.
template <class Variance>
ErrorCurve curve(std::string method, Index terms, double norm, Variance variance) {
  constexpr int points = 40;
  ErrorCurve result{std::move(method)};
  for (int i = 0; i < points; ++i) {
    const double samples = std::pow(terms, static_cast<double>(i) / points);
    result.samples.push_back(samples);
    result.errors.push_back(std::sqrt(std::max(variance(samples), 0.0)) / norm);
  }
  return result;
}

ErrorCurve curve_without_replacement(std::string method, Index terms, double norm,
                                     const WeightProfile& weights) {
  return curve(std::move(method), terms, norm, [&](double samples) {
    return weights.variance(weights.threshold_for_samples(samples));
  });
}

double top_hundredth(std::vector<double> weights) {
  const auto end = weights.begin() + ceil_div(std::ssize(weights), 100);
  std::nth_element(weights.begin(), end - 1, weights.end(), std::greater<>());
  return std::accumulate(weights.begin(), end, 0.0);
}

void describe_sampling(const ProductFigures& figures, Diagnosis& diagnosis) {
  const std::vector<double>& w = figures.weights;
  const double mass = std::accumulate(w.begin(), w.end(), 0.0);
  if (mass == 0) return;
  const double squares = squared_sum(w);
  const double product = std::min(figures.squared_norm, mass * mass);
  // Mean squared errors from one sample.
  const double optimal = mass * mass - product;
  const double uniform = static_cast<double>(diagnosis.terms) * squares - product;
  const double sketch = figures.squared_norms + product - 2 * squares;
  diagnosis.effective_terms = mass * mass / squares;
  diagnosis.top_share = top_hundredth(w) / mass;
  diagnosis.break_even_samples = mass * mass / product;
  const double rounding = 1e-6 * mass * mass;
  diagnosis.optimal_gain = std::max(uniform, rounding) / std::max(optimal, rounding);
  if (product == 0) return;
  const double norm = std::sqrt(product);
  const auto falling = [&](const char* method, double first) {
    return curve(method, diagnosis.terms, norm, [&](double samples) { return first / samples; });
  };
  diagnosis.curves = {
      falling("uniform", uniform), falling("optimal", optimal), falling("sketch", sketch),
      curve_without_replacement("sample", diagnosis.terms, norm, WeightProfile::of<double>(w))};
}

template <class T>
void describe_plans(Context& context, Problem<T> problem, const DiagnoseOptions& options,
                    Diagnosis& diagnosis) {
  price_nonzeros(context, problem);
  for (const double rtol : options.rtols) {
    diagnosis.plans.push_back({.rtol = rtol, .samples = diagnosis.terms});
  }
  // Forced, so that the curve of deflation is found even where the planner would not try it.
  const PlanInputs forced = plan_inputs(problem, {1}, Method::deflate, options.delta);
  const std::vector<PilotStage> stages = pilot_stages(forced);
  if (stages.empty()) return;
  Pilot<T> pilot(context, problem, diagnosis.seed);
  if (!pilot.usable()) return;
  std::vector<PlanInputs> cases;
  for (const double rtol : options.rtols) {
    const Tolerance tolerance{rtol, 0, options.norm};
    cases.push_back(with_pilot(plan_inputs(problem, tolerance, Method::automatic, options.delta),
                               tolerance, pilot));
  }
  // The first stage finds no directions, and the curve needs some.
  const Forecast forecast = pilot.run(cases, stages, direction_choices(forced), 2);
  for (std::size_t i = 0; i < cases.size(); ++i) {
    if (pilot_stages(cases[i]).empty() && !worth_narrowing(cases[i])) continue;
    const Attempt first = plan(cases[i], &forecast).front();
    diagnosis.plans[i] = {options.rtols[i], first.method, first.residual.directions,
                          static_cast<Index>(std::ceil(first.samples)),
                          exact_cost(forced) / first.cost};
  }
  if (forecast.residuals.back().directions == 0 || !(forecast.norm > 0)) return;
  diagnosis.curves.push_back(curve_without_replacement("deflate", diagnosis.terms, forecast.norm,
                                                       forecast.residuals.back().weights));
}

std::string verdict_on(const Diagnosis& diagnosis) {
  const ExpectedPlan* tightest = nullptr;
  for (const ExpectedPlan& plan : diagnosis.plans) {
    const bool samples = plan.method == Method::sample || plan.method == Method::deflate;
    if (samples && (tightest == nullptr || plan.rtol < tightest->rtol)) tightest = &plan;
  }
  if (diagnosis.effective_terms == 0) return "Every term is zero, so there is nothing to sample.";
  if (tightest != nullptr) {
    return fmt::format(
        "Sampling pays down to rtol={:g}, where it should be {:.3g} times as fast as "
        "the exact product.",
        tightest->rtol, tightest->speedup);
  }
  const double for_a_tenth = std::ceil(std::max(100 * (diagnosis.break_even_samples - 1), 1.0));
  if (!std::isfinite(for_a_tenth)) return "Sampling cannot help: the terms cancel each other.";
  if (for_a_tenth >= static_cast<double>(diagnosis.terms)) {
    return fmt::format(
        "Sampling cannot help: an error of 10% takes about {:.0f} independent samples, "
        "and there are only {} terms.",
        for_a_tenth, diagnosis.terms);
  }
  return fmt::format(
      "Sampling does not pay at these tolerances: about {:.0f} samples give an error "
      "of 10%, but a certified sample would cost as much as the exact product.",
      for_a_tenth);
}

template <class T>
Diagnosis diagnose_terms(const Source<T>& left, const Source<T>& right,
                         const DiagnoseOptions& options) {
  check_options({.delta = options.delta});
  for (const double rtol : options.rtols) check_options({.rtol = rtol});
  Context context(options.threads, options.progress);
  const SerialBlas serial;
  check_norm(options.norm, &left == &right);
  Diagnosis diagnosis{
      .terms = left.terms(), .seed = resolve_seed(options.rng), .norm = options.norm};
  const ProductFigures figures = measure_product(context, left, right, diagnosis.seed);
  diagnosis.stable_rank = figures.stable_ranks[0];
  Problem<T> problem;
  problem.sides.push_back({&left});
  if (&left != &right) {
    diagnosis.stable_rank_b = figures.stable_ranks[1];
    problem.sides.push_back({&right});
  }
  describe_sampling(figures, diagnosis);
  describe_plans(context, problem, options, diagnosis);
  diagnosis.verdict = verdict_on(diagnosis);
  diagnosis.seconds = context.seconds();
  return diagnosis;
}

template <class T>
Diagnosis diagnose_gram(const Operand<T>& a, const DiagnoseOptions& options) {
  const auto source = make_source(a, {"A"});
  if (!options.weights) return diagnose_terms(*source, *source, options);
  check_weights(*options.weights, "weights", a.rows(), "A");
  const std::vector<double> roots = square_roots(*options.weights);
  const auto weighted = view_of<T>(*source, {roots}, SourceName{"the weighted A"});
  return diagnose_terms<T>(*weighted, *weighted, options);
}

template <class T>
Diagnosis diagnose_product(const Operand<T>& a, const Operand<T>& b,
                           const DiagnoseOptions& options) {
  if (options.weights) throw ArgumentError("only the Gram matrix of A alone takes weights");
  const SourcePair<T> sources(a, b);
  Diagnosis diagnosis = diagnose_terms(sources.left(), sources.right(), options);
  if (sources.symmetric()) diagnosis.stable_rank_b = diagnosis.stable_rank;
  return diagnosis;
}

}  // namespace

Diagnosis diagnose(const Operand<float>& a, const DiagnoseOptions& options) {
  return diagnose_gram(a, options);
}
Diagnosis diagnose(const Operand<double>& a, const DiagnoseOptions& options) {
  return diagnose_gram(a, options);
}
Diagnosis diagnose(const Operand<float>& a, const Operand<float>& b,
                   const DiagnoseOptions& options) {
  return diagnose_product(a, b, options);
}
Diagnosis diagnose(const Operand<double>& a, const Operand<double>& b,
                   const DiagnoseOptions& options) {
  return diagnose_product(a, b, options);
}

std::string to_string(const Diagnosis& d) {
  std::string text;
  const auto line = [&](std::string_view label, const std::string& value) {
    text += fmt::format("{:<28}{}\n", label, value);
  };
  line("terms", fmt::format("{}", d.terms));
  line("effective terms", fmt::format("{:.0f}; the heaviest 1% hold {:.3g}% of the weight",
                                      d.effective_terms, 100 * d.top_share));
  line("stable rank", d.stable_rank_b
                          ? fmt::format("{:.4g} (A), {:.4g} (B)", d.stable_rank, *d.stable_rank_b)
                          : fmt::format("{:.4g}", d.stable_rank));
  line("samples to beat zero", fmt::format("{:.4g}", d.break_even_samples));
  line("optimal over uniform", fmt::format("{:.3g} times fewer samples", d.optimal_gain));
  line("norm of the plans", std::string(to_string(d.norm)));
  text += "\n    rtol  plan     directions     samples  speed-up\n";
  for (const ExpectedPlan& plan : d.plans) {
    text += fmt::format("{:>8g}  {:<7}  {:>10}  {:>10}  {:>8.3g}\n", plan.rtol,
                        to_string(plan.method), plan.directions, plan.samples, plan.speedup);
  }
  return text + "\n" + d.verdict;
}

}  // namespace sketchmul
