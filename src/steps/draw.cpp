#include "steps/draw.hpp"

#include <cmath>

#include "pass/reduce.hpp"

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
          const Candidate candidate{uniforms[i], bounds[task * block + i]};
          if (candidate.kept_at(threshold_)) {
            terms_.push_back(task * block + i);
            candidates_.push_back(candidate);
          } else {
            others += candidate.weight;
          }
        }
        other_mass_ += others;
      });
}

template <class T>
Index Draw<T>::load(Range candidates, Panel<T> to,
                    const std::function<double(const Candidate&)>& coefficient) {
  std::vector<double> weights(candidates.count);
  residuals_.load(std::span(terms_).subspan(candidates.first, candidates.count), to, weights);
  Index count = 0;
  for (Index i = 0; i < candidates.count; ++i) {
    Candidate& candidate = candidates_[candidates.first + i];
    candidate.weight = weights[i];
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

template class Draw<float>;
template class Draw<double>;

}  // namespace sketchmul
