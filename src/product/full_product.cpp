#include "product/full_product.hpp"

#include <fmt/core.h>

#include "kernels/sweeps.hpp"
#include "pass/finite.hpp"
#include "pass/multiply.hpp"
#include "product/columns.hpp"
#include "product/correlation.hpp"
#include "product/rounding.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

template <class T>
TermFeed<T> mapped_feed(const Context& context, const Problem<T>& problem) {
  if (!problem.mapped) {
    const bool symmetric = problem.sides.size() == 1;
    return feed_of(context, *problem.sides.front().source,
                   symmetric ? nullptr : problem.sides.back().source);
  }
  const auto scratch = std::make_shared<std::vector<Tile<T>>>(context.threads());
  return {problem.shape(), [&problem, scratch](Range terms, Panel<T> to, int worker) {
            for (std::size_t s = 0; s < problem.sides.size(); ++s) {
              const Side<T>& side = problem.sides[s];
              load_mapped<T>(side.source->read(terms, (*scratch)[worker]), side.map.view(),
                             s == 0 ? to.left : to.right);
            }
            return terms.count;
          }};
}

/// The norm of row i, given its sum of squares in working precision.
template <class T>
double row_norm(MatrixView<const T> rows, Index i, T squares) {
  constexpr T smallest_trusted = std::numeric_limits<T>::min() / std::numeric_limits<T>::epsilon();
  if (squares > smallest_trusted && squares <= std::numeric_limits<T>::max()) {
    return std::sqrt(squares);
  }
  const double factor = std::is_same_v<T, float> ? 1 : squares < 1 ? 0x1p600 : 0x1p-600;
  double sum = 0;
  for (Index j = 0; j < rows.cols; ++j) sum += (rows(i, j) * factor) * (rows(i, j) * factor);
  return std::sqrt(sum) / factor;
}

/// Σ ‖aₖ‖‖bₖ‖, which is zero only if every term is.
template <class T>
double mass_of(Panel<const T> panel) {
  constexpr Index batch = 512;
  T squares[2][batch];
  double mass = 0;
  const Range terms{0, panel.left.rows};
  for (Index b = 0; b < terms.pieces(batch); ++b) {
    const Panel<const T> part = panel.rows(terms.piece(b, batch));
    squared_row_norms<T>(part.left, squares[0]);
    squared_row_norms<T>(part.right, squares[1]);
    for (Index i = 0; i < part.left.rows; ++i) {
      const double left = row_norm(part.left, i, squares[0][i]);
      const double right = row_norm(part.right, i, squares[1][i]);
      mass += left * right;
      if (mass == 0 && left > 0 && right > 0) mass = std::numeric_limits<double>::min();
    }
  }
  return mass;
}

/// Adds a panel's mass to the first total and, if wanted, its column sums to the others.
template <class T>
void add_totals(Panel<const T> panel, bool with_mass, MatrixView<double> totals) {
  if (with_mass) totals(0, 0) += mass_of(panel);
  if (totals.cols > 1) add_column_sums<T>(&totals(0, 1), panel.left);
  if (totals.cols > 1 + panel.left.cols)
    add_column_sums<T>(&totals(0, 1 + panel.left.cols), panel.right);
}

template <class T>
double trace(MatrixView<T> square) {
  double sum = 0;
  for (Index i = 0; i < square.rows; ++i) sum += square(i, i);
  return sum;
}

/// What a pass over all the terms found beside their sum.
struct Sums {
  double mass = 0;       ///< With the problem's factor.
  Matrix<double> means;  ///< Of the left columns, then of the right, if the problem is centred.
};

template <class T>
Sums sum_terms(Call& call, const Problem<T>& problem, MatrixView<T> out, bool with_mass,
               Probes<T>* probes = nullptr) {
  const ProductShape shape = problem.shape();
  Matrix<double> totals = Matrix<double>::zeros(1, 1 + (problem.centred ? shape.term_width() : 0));
  MultiplySettings<T> settings{.alpha = problem.factor, .totals = totals.view()};
  if (with_mass || problem.centred) {
    settings.watch = [with_mass](Panel<const T> panel, MatrixView<double> to) {
      add_totals(panel, with_mass, to);
    };
  }
  call.context.stage("multiplying");
  const TermFeed<T> feed = mapped_feed(call.context, problem);
  if (probes != nullptr) {
    probes->multiply(call.context, feed, out, settings);
  } else {
    multiply(call.context, feed, out, settings);
  }
  ++call.passes;
  Sums sums{with_mass ? totals(0, 0) * problem.factor : trace(out), {}};
  if (!problem.centred) return sums;
  sums.means = Matrix<double>::zeros(1, shape.term_width());
  add_to<double>(sums.means.view(), totals.view().block(0, 1, 1, shape.term_width()),
                 1 / static_cast<double>(shape.terms));
  return sums;
}

/// Subtracts n·(mean a)(mean b)ᵀ, and returns its norm.
template <class T>
double subtract_means(Context& context, const Problem<T>& problem, const Matrix<double>& means,
                      MatrixView<T> out, Probes<T>* probes = nullptr) {
  const ProductShape shape = problem.shape();
  const Matrix<T> row(means.view());
  const Panel<const T> term{row.view().block(0, 0, 1, shape.rows),
                            row.view().block(0, row.cols() - shape.cols, 1, shape.cols)};
  const double factor = problem.factor * static_cast<double>(shape.terms);
  multiply(context, TermFeed<T>{{1, shape.rows, shape.cols, shape.symmetric}, {}, term}, out,
           {-factor, 1});
  if (probes != nullptr) probes->add(term, -factor);
  return factor * mass_of(term);
}

template <class T>
void move_shifts(Problem<T>& problem, const Matrix<double>& means) {
  const double* mean = means.data();
  for (Side<T>& side : problem.sides) {
    for (Index j = 0; j < side.source->width(); ++j) {
      side.map.shift()[j] += static_cast<T>(*mean++ / side.map.scale()[j]);
    }
  }
}

template <class T>
Estimate multiply_all(Call& call, Problem<T>& problem, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  Sums sums = sum_terms(call, problem, out, !shape.symmetric);
  // A trace this small may have lost terms to underflow.
  if (shape.symmetric && sums.mass < std::numeric_limits<T>::min()) {
    sums = sum_terms(call, problem, out, true);
  }
  double removed = 0;
  if (problem.centred) {
    removed = subtract_means(call.context, problem, sums.means, out);
    if (removed > 0.75 * sums.mass) {  // The shift missed the mean, which cost digits.
      move_shifts(problem, sums.means);
      sums = sum_terms(call, problem, out, true);
      removed = subtract_means(call.context, problem, sums.means, out);
    }
  }
  const double norm = mirror_and_measure(call.context, out, shape.symmetric);
  const double mass =
      std::isnan(sums.mass) ? sums.mass : std::min(sums.mass, std::numeric_limits<double>::max());
  return {Method::exact, norm, rounding_allowance<T>(shape, norm + removed, mass), shape.terms};
}

/// For a thin product, which memory limits, the width of a strip of its long side that can be
/// weighed, multiplied and measured while it is in cache. Zero for any other product.
template <class T>
Index strip_width(const Problem<T>& problem, std::size_t long_side) {
  const ProductShape shape = problem.shape();
  const MatrixView<const T>* view = problem.sides[long_side].source->dense();
  const Index thin = std::min(shape.rows, shape.cols);
  const bool in_memory = view != nullptr && problem.sides[1 - long_side].source->dense() != nullptr;
  if (!in_memory || thin > 256 || thin * shape.terms > (Index{1} << 22U)) return 0;
  if (view->row_stride != 1 && shape.terms > 256) return 0;
  const Index width = std::max(
      terms_per_block<T>(std::min<Index>(shape.terms, 1024) + thin, Index{384} << 10U), 2 * thin);
  return view->cols >= 8 * width ? width : 0;
}

template <class T>
Estimate multiply_by_strips(Call& call, const Problem<T>& problem, MatrixView<T> out,
                            std::size_t long_side, Index width) {
  const MatrixView<const T> view = *problem.sides[long_side].source->dense();
  const Range all{0, view.cols};
  std::vector<Estimate> strips(all.pieces(width));
  call.context.stage("multiplying");
  call.context.for_each(std::ssize(strips), [&](Index task, int /*worker*/) {
    const Range piece = all.piece(task, width);
    const auto source = make_source<T>(view.block(0, piece.first, view.rows, piece.count), {});
    Problem<T> strip = problem;
    strip.sides[long_side].source = source.get();
    Context alone(1);
    Call inner{alone};
    const ResultTile tile =
        long_side == 0 ? ResultTile{piece, {0, out.cols}} : ResultTile{{0, out.rows}, piece};
    strips[task] = multiply_all(inner, strip, tile.of(out));
  });
  ++call.passes;
  Estimate whole{.samples = view.rows};
  for (const Estimate& strip : strips) {
    if (!std::isfinite(strip.norm) || std::isnan(strip.error_bound)) return strip;
    whole.norm = std::min(std::hypot(whole.norm, strip.norm), std::numeric_limits<double>::max());
    whole.error_bound = std::hypot(whole.error_bound, strip.error_bound);
  }
  return whole;
}

}  // namespace

template <class T>
Estimate exact_product(Call& call, const Problem<T>& problem, MatrixView<T> out) {
  if (out.empty()) return {.samples = problem.shape().terms};
  Problem<T> shifted = problem;
  if (problem.centred && !problem.mapped) {
    for (Side<T>& side : shifted.sides) side.map = rough_centring(*side.source);
    shifted.mapped = true;
  }
  const std::size_t long_side = out.rows >= out.cols ? 0 : 1;
  const Index width =
      shifted.mapped || problem.sides.size() == 1 ? 0 : strip_width(problem, long_side);
  Estimate estimate = width > 0 ? multiply_by_strips(call, problem, out, long_side, width)
                                : multiply_all(call, shifted, out);
  if (!std::isfinite(estimate.norm) || std::isnan(estimate.error_bound)) {
    for (const Side<T>& side : problem.sides) require_finite(call.context, *side.source);
    throw DataError(fmt::format("the product overflows float{}; scale the input down{}",
                                8 * sizeof(T), sizeof(T) == 4 ? ", or use float64" : ""));
  }
  if (problem.unit_diagonal) {
    estimate.error_bound += rescaling_change<T>(call.context, out, shifted.sides[0].map.scale());
  }
  return estimate;
}

template <class T>
Estimate narrow_product(Call& call, const Problem<T>& problem, MatrixView<T> out,
                        Arithmetic arithmetic, Risk risk) {
  const ProductShape shape = problem.shape();
  Probes<T> probes(shape, arithmetic, call.seed, call.narrow_attempts++);
  const Sums sums = sum_terms(call, problem, out, !shape.symmetric, &probes);
  const double removed =
      problem.centred ? subtract_means(call.context, problem, sums.means, out, &probes) : 0;
  if (!probes.finite()) {
    for (const Side<T>& side : problem.sides) require_finite(call.context, *side.source);
  }
  const double norm = mirror_and_measure(call.context, out, shape.symmetric);
  // The probes' own sums are rounded too.
  double bound = probes.bound(call.context, out, std::move(risk)) +
                 2 * rounding_allowance<T>(shape, norm + removed, sums.mass);
  if (problem.unit_diagonal)
    bound += rescaling_change<T>(call.context, out, problem.sides[0].map.scale());
  // Terms that all vanished leave nothing for the probes to see.
  if (!(sums.mass > 0 && std::isfinite(norm) && bound >= 0))
    bound = std::numeric_limits<double>::infinity();
  return {Method::narrow, norm, bound, shape.terms, 0, 1, arithmetic.precision};
}

template Estimate narrow_product(Call&, const Problem<float>&, MatrixView<float>, Arithmetic, Risk);
template Estimate narrow_product(Call&, const Problem<double>&, MatrixView<double>, Arithmetic,
                                 Risk);
template Estimate exact_product(Call&, const Problem<float>&, MatrixView<float>);
template Estimate exact_product(Call&, const Problem<double>&, MatrixView<double>);

}  // namespace sketchmul
