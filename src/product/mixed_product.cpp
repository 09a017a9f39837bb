// Compressing a short sum: with orthonormal rows V and P = VᵀV,
// Lᵀ·R = (V·L)ᵀ·(V·R) + ((I − P)·L)ᵀ·((I − P)·R).
#include <numeric>

#include "plan/cost_model.hpp"
#include "product/methods.hpp"
#include "source/moments.hpp"
#include "steps/deflation.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

/// The fewest of these leading terms whose product alone meets the tolerance. The probes judge the
/// factors, so the result is never read. The counts are fixed beforehand, so they can share them.
template <class T>
std::optional<Estimate> enough_mixed_terms(Call& call, const Problem<T>& problem,
                                           Panel<const T> mixed, std::array<Index, 4> counts,
                                           const Probes& probes, Risk risk) {
  const double factor = problem.factor;
  for (const Index count : counts) {
    const Panel<const T> leading = mixed.rows({0, count});
    const ProbedTerms kept = probes.probe(leading);
    const double rounding = product_rounding<T>({count, mixed.left.cols, mixed.right.cols},
                                                count + 4, kept.sizes.mass, factor);
    Estimate estimate{Method::compress, factor * kept.sizes.mass,
                      probes.judge(kept, factor, risk.split(0.35)) + rounding, count, count};
    const bool fits = kept.sizes.mass * std::max(factor, 1.0) < std::numeric_limits<T>::max() / 2;
    // The mass is at least the norm, and much quicker to find.
    if (!fits || !call.accepts(estimate)) continue;
    estimate.norm = factor * norm_of_terms(call.context, leading) - rounding;
    if (call.accepts(estimate)) return estimate;
  }
  return std::nullopt;
}

}  // namespace

template <class T>
TermsAtHand<T>::TermsAtHand(Call& call, Problem<T> problem) : problem_(std::move(problem)) {
  if (!copies(problem_)) {
    panel_ = {*problem_.sides.front().source->dense(), *problem_.sides.back().source->dense()};
    return;
  }
  std::vector<Index> all(problem_.shape().terms);
  std::iota(all.begin(), all.end(), 0);
  copies_ = gather_terms(call.context, problem_, all);
  ++call.passes;
  for (std::size_t s = 0; s < copies_.size() && (problem_.mapped || problem_.centred); ++s) {
    const MatrixView<T> rows = copies_[s].view();
    ColumnMap<T>& map = problem_.sides[s].map;
    if (!problem_.mapped) shift_to_mean<T>(map = ColumnMap<T>(rows.cols), rows);
    load_mapped<T>(rows, map.view(), rows);
  }
  problem_.mapped = problem_.mapped || problem_.centred;
  panel_ = {copies_.front().view(), copies_.back().view()};
}

template <class T>
std::optional<Estimate> mixed_product(Call& call, const Pilot<T>& pilot, Panel<const T> terms,
                                      const PlanInputs& inputs, const Attempt& attempt,
                                      MatrixView<T> out, Risk risk) {
  const Problem<T>& problem = pilot.problem();
  const Index planned = attempt.residual.directions;
  // If the forecast was too hopeful, half as many terms again cost little.
  const Index most = attempt.option ? planned : std::min(3 * planned / 2, pilot.directions(0).rows);
  const MatrixView<const T> directions = pilot.directions(0).row_range(0, most);

  // V·L and V·R
  call.context.stage("mixing terms");
  std::vector<Tile<T>> sides;
  for (std::size_t s = 0; s < problem.sides.size(); ++s)
    multiply<T>(call.context, directions, terms.side(s),
                sides.emplace_back(most, terms.side(s).cols).view());
  ++call.passes;
  const Panel<const T> mixed{sides.front().view(), sides.back().view()};

  std::optional<Estimate> estimate =
      attempt.option
          ? Estimate{Method::compress,
                     0,
                     unbounded,
                     terms.left.rows,
                     most,
                     1,
                     attempt.option->arithmetic.precision}
          : enough_mixed_terms(call, problem, mixed,
                               {(2 * planned + 2) / 3, (5 * planned + 5) / 6, planned, most},
                               probe_product(call, problem, attempt.probes), std::move(risk));
  if (!estimate) return std::nullopt;
  call.context.stage("multiplying");
  ProductShape shape = problem.shape();
  shape.terms = estimate->directions;
  multiply(call.context, PanelLoader<T>{shape, {}, mixed.rows({0, shape.terms})}, out,
           {problem.factor});

  if (attempt.option) {
    const auto load_residuals = [&](Range some, Panel<T> to, int /*worker*/) {
      for (std::size_t s = 0; s < sides.size(); ++s) {
        load<T>(terms.side(s).row_range(some.first, some.count), to.side(s));
        small_gemm<T>(to.side(s), directions.block(0, some.first, most, some.count).transposed(),
                      mixed.side(s), Update::subtract);
      }
      return some.count;
    };
    sum_loaded<T>(call.context, problem, {problem.shape(), load_residuals},
                  Summation::in(attempt.option->arithmetic, precision_of<T>, call, false),
                  {out, 1});
    ++call.passes;
  }
  if (attempt.option || shape.symmetric)
    estimate->norm = mirror_and_measure(call.context, out, shape.symmetric);
  estimate->speedup_limit = speedup_limit(inputs, ceil_div(shape.terms, shape.symmetric ? 1 : 2),
                                          attempt.option ? terms.left.rows : 0,
                                          attempt.option ? attempt.option->speed : 1);
  return estimate;
}

SKETCHMUL_INSTANTIATE_TYPE(class TermsAtHand);
SKETCHMUL_INSTANTIATE(mixed_product);

}  // namespace sketchmul
