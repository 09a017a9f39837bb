#include "steps/sample_sum.hpp"

namespace sketchmul {

template <class T>
TermTotals SumSample<T>::run(Context& context, const Chunk<T>& chunk,
                             const Destination<T>& to) const {
  Draw<T> drawn = draw(context, chunk);
  TermTotals totals = sum_loaded(context, chunk.problem, loader(drawn, to.extra), how, to);
  totals.merge(evidence(drawn));
  return totals;
}

template <class T>
Draw<T> SumSample<T>::draw(Context& context, const Chunk<T>& chunk) const {
  return {context, {chunk, models}, inclusion, threshold};
}

template <class T>
PanelLoader<T> SumSample<T>::loader(Draw<T>& drawn, Panel<const T> extra) const {
  const auto coefficient = [this](const typename Draw<T>::Candidate& term) {
    const double wanted = std::max(threshold / term.weight, 1.0);
    if (!term.kept_at(previous_threshold)) return wanted;
    return wanted - std::max(threshold / term.weight, threshold / previous_threshold);
  };
  ProductShape shape = drawn.residuals().problem().shape();
  shape.terms = drawn.size() + extra.left.rows;
  return {shape, [=, &drawn](Range terms, Panel<T> to, int /*worker*/) {
            const Index own = std::clamp<Index>(drawn.size() - terms.first, 0, terms.count);
            const Index kept =
                own > 0 ? drawn.load({terms.first, own}, to.rows({0, own}), coefficient) : 0;
            const Index more = terms.count - own;
            for (std::size_t side = 0; side < 2 && more > 0; ++side) {
              load<T>(extra.side(side).row_range(terms.first + own - drawn.size(), more),
                      to.side(side).row_range(kept, more));
            }
            return kept + more;
          }};
}

template <class T>
TermTotals SumSample<T>::evidence(const Draw<T>& drawn) const {
  TermTotals totals;
  SampleEvidence& light = totals.evidence;
  light.mass_ceiling = drawn.other_mass();
  for (const auto& candidate : drawn.candidates()) {
    totals.samples += candidate.kept_at(threshold) ? 1 : 0;
    if (candidate.weight >= threshold) continue;
    light.mass_ceiling += candidate.weight;
    if (!candidate.kept_at(threshold)) continue;
    light.kept += 1;
    light.variance += threshold * (threshold - candidate.weight);
  }
  return totals;
}

template struct SumSample<float>;
template struct SumSample<double>;

}  // namespace sketchmul
