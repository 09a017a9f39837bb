#include "steps/sample_sum.hpp"

namespace sketchmul {

template <class T>
TermTotals SumSample<T>::run(Context& context, const Chunk<T>& chunk,
                             const Destination<T>& to) const {
  return with_terms(context, chunk, [&](const PanelLoader<T>& loader) {
    return sum_loaded(context, chunk.problem, loader, how, to);
  });
}

template <class T>
TermTotals SumSample<T>::with_terms(
    Context& context, const Chunk<T>& chunk,
    const std::function<TermTotals(const PanelLoader<T>&)>& use) const {
  const Draw<T> draw(context, {chunk, models}, inclusion, threshold);
  const auto coefficient = [this](const typename Draw<T>::Term& term) {
    const double wanted = std::max(threshold / term.weight, 1.0);
    if (!term.kept_at(previous_threshold)) return wanted;
    return wanted - std::max(threshold / term.weight, threshold / previous_threshold);
  };
  ProductShape shape = chunk.problem.shape();
  shape.terms = draw.size();
  std::vector<double> weights(draw.size());
  TermTotals totals = use({shape, [&](Range candidates, Panel<T> to, int /*worker*/) {
                             return draw.load(candidates, to, weights, coefficient);
                           }});
  totals.evidence = draw.evidence(weights);
  totals.samples = draw.count_kept(weights);
  return totals;
}

template struct SumSample<float>;
template struct SumSample<double>;

}  // namespace sketchmul
