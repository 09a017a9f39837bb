#include "product/full_product.hpp"

#include "engine/multiply.hpp"
#include "product/correlation.hpp"
#include "product/mean_term.hpp"
#include "product/measure.hpp"
#include "steps/columns.hpp"
#include "steps/inspect.hpp"
#include "steps/partial_sum.hpp"

namespace sketchmul {
namespace {

template <class T>
TermTotals sum_terms(Call& call, const Problem<T>& problem, MatrixView<T> out, Summation how,
                     std::function<void(Range rows)> finished = {}) {
  how.with_column_sums = problem.centred;
  call.context.stage("multiplying");
  ++call.passes;
  return run_sum<T>(call.context, {problem}, SumTerms<T>{how}, {out, 0, std::move(finished)});
}

/// The trace of a symmetric product gives the sizes of its terms, unless underflow has taken much.
template <class T>
TermTotals sum_and_size_terms(Call& call, const Problem<T>& problem, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  TermTotals totals = sum_terms(call, problem, out, {.with_sizes = !shape.symmetric});
  if (!shape.symmetric) return totals;
  double trace = 0;
  for (Index i = 0; i < out.rows; ++i) trace += out(i, i);
  if (std::min(trace, trace / problem.factor) < underflow<T>(shape))
    return sum_terms(call, problem, out, {});
  const double mass = (1.001 + rounding_error<T>(totals.depth)) * trace / problem.factor;
  const double root = std::sqrt(std::min(mass, std::numeric_limits<double>::max()));
  totals.terms.sizes = {mass, root, root};
  return totals;
}

template <class T>
Estimate multiply_all(Call& call, Problem<T>& problem, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  TermTotals totals = sum_and_size_terms(call, problem, out);
  MeanTerm<T> mean(problem, totals);
  if (mean.norm() > 0.75 * problem.factor * totals.terms.sizes.mass) {
    mean.move_shifts(problem);  // The shifts missed the means, which cost digits.
    totals = sum_terms(call, problem, out, {});
    mean = MeanTerm<T>(problem, totals);
  }
  mean.subtract_from(call.context, out);
  mean.move_shifts(problem);
  const double norm = mirror_and_measure(call.context, out, shape.symmetric);
  const Index depth = totals.depth + problem.map_roundings + (problem.centred ? 1 : 0);
  const double bound = product_rounding<T>(shape, depth, totals.terms.sizes.mass, problem.factor) +
                       mean.rounding() + rounding_error<T>(4) * mean.norm();
  return {Method::exact, norm, bound, shape.terms};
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
Estimate dense_product(Call& call, Problem<T>& problem, MatrixView<T> out) {
  if (problem.centred && !problem.mapped) centre_roughly(call.context, problem);
  const std::size_t long_side = out.rows >= out.cols ? 0 : 1;
  const Index width =
      problem.mapped || problem.sides.size() == 1 ? 0 : strip_width(problem, long_side);
  return width > 0 ? multiply_by_strips(call, problem, out, long_side, width)
                   : multiply_all(call, problem, out);
}

template <class T>
Estimate narrow_product(Call& call, const Problem<T>& problem, MatrixView<T> out,
                        Arithmetic arithmetic, Risk risk) {
  const ProductShape shape = problem.shape();
  const Summation how{arithmetic, call.new_probes(arithmetic.probes)};
  Probes probes(shape, how.probes);
  // Rows that are final as they leave the engine are probed while they are in cache.
  const bool at_once = !shape.symmetric && !problem.centred && problem.cluster() == nullptr;
  Probes::ProbedResult seen = probes.unseen_result();
  const std::function<void(Range)> show = [&](Range rows) { probes.show<T>(out, rows, seen); };
  const TermTotals totals = sum_terms(call, problem, out, how, at_once ? show : nullptr);
  MeanTerm<T>(problem, totals).subtract_from(call.context, out);
  learn_product(probes, problem, totals);
  if (!probes.finite()) require_finite(call.context, problem);
  if (shape.symmetric) mirror_and_measure(call.context, out, true);
  if (!at_once) for_each_band(call.context, out.rows, out.cols, show);
  const auto [norm, bound] = probes.judge<T>(out, std::move(seen), std::move(risk));
  return finished(call.context, problem, out,
                  {Method::narrow, norm, bound, shape.terms, 0, 1, arithmetic.precision});
}

template Estimate narrow_product(Call&, const Problem<float>&, MatrixView<float>, Arithmetic, Risk);
template Estimate narrow_product(Call&, const Problem<double>&, MatrixView<double>, Arithmetic,
                                 Risk);
template Estimate dense_product(Call&, Problem<float>&, MatrixView<float>);
template Estimate dense_product(Call&, Problem<double>&, MatrixView<double>);

}  // namespace sketchmul
