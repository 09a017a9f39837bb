#include "steps/draw.hpp"

#include <cmath>

#include "source/reduce.hpp"

namespace sketchmul {

template <class T>
Draw<T>::Draw(Context& context, Residuals<T> residuals, const RandomStream& stream,
              double threshold)
    : residuals_(std::move(residuals)), threshold_(threshold) {
  constexpr Index block = 16384;
  const std::span<const T> bounds = residuals_.weights();
  const Range terms{0, std::ssize(bounds)};
  reduce_in_order(
      context, terms.pieces(block), [] { return std::vector<double>(); },
      [&](Index task, std::vector<double>& uniforms, int /*worker*/) {
        uniforms.resize(terms.piece(task, block).count);
        stream.fill_uniform(residuals_.problem().first_term() + task * block, uniforms);
      },
      [&](Index task, const std::vector<double>& uniforms) {
        double others = 0;
        for (Index i = 0; i < std::ssize(uniforms); ++i) {
          const Term candidate{uniforms[i], bounds[task * block + i]};
          if (candidate.kept_at(threshold_)) {
            terms_.push_back(task * block + i);
            uniforms_.push_back(candidate.uniform);
          } else {
            others += candidate.weight;
          }
        }
        other_mass_ += others;
      });
}

template <class T>
Index Draw<T>::load(Range candidates, Panel<T> to, std::span<double> weights,
                    const std::function<double(const Term&)>& coefficient) const {
  weights = weights.subspan(candidates.first, candidates.count);
  residuals_.load(std::span(terms_).subspan(candidates.first, candidates.count), to, weights);
  Index count = 0;
  for (Index i = 0; i < candidates.count; ++i) {
    const Term candidate{uniforms_[candidates.first + i], weights[i]};
    const double scale = candidate.kept_at(threshold_) ? coefficient(candidate) : 0;
    if (scale <= 0) continue;
    const auto root = static_cast<T>(std::sqrt(scale));
    scale_row(to.left.row(i), to.left.cols, root, to.left.row(count));
    if (to.right.data != to.left.data) {
      scale_row(to.right.row(i), to.right.cols, root, to.right.row(count));
    }
    ++count;
  }
  return count;
}

template <class T>
TermTotals Draw<T>::totals(std::span<const double> weights) const {
  TermTotals totals{.evidence = {.threshold = threshold_, .mass_ceiling = other_mass_}};
  SampleEvidence& light = totals.evidence;
  for (Index i = 0; i < size(); ++i) {
    const bool kept = Term{uniforms_[i], weights[i]}.kept_at(threshold_);
    totals.samples += kept ? 1 : 0;
    if (weights[i] >= threshold_) continue;
    light.mass_ceiling += weights[i];
    if (!kept) continue;
    light.kept += 1;
    light.variance += threshold_ * (threshold_ - weights[i]);
  }
  return totals;
}

template <class T>
double Draw<T>::sum_over_bounds(std::span<const double> weights) const {
  double sum = 0;
  for (Index i = 0; i < size(); ++i) sum += weights[i] / residuals_.weights()[terms_[i]];
  return sum;
}

template <class T>
TermTotals SumSample<T>::with_terms(
    Context& context, const Chunk<T>& chunk,
    const std::function<TermTotals(const PanelLoader<T>&)>& use) const {
  const Draw<T> draw(context, {chunk, models}, inclusion, threshold);
  const auto coefficient = [this](const auto& term) {
    return std::max(threshold / term.weight, 1.0);
  };
  ProductShape shape = chunk.problem.shape();
  shape.terms = draw.size();
  std::vector<double> weights(draw.size());
  TermTotals totals = use({shape, [&](Range candidates, Panel<T> to, int /*worker*/) {
                             return draw.load(candidates, to, weights, coefficient);
                           }});
  totals.merge(draw.totals(weights));
  return totals;
}

SKETCHMUL_INSTANTIATE_TYPE(struct SumSample);
SKETCHMUL_INSTANTIATE_TYPE(class Draw);

}  // namespace sketchmul
