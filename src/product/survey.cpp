#include "product/survey.hpp"

#include "kernels/sweeps.hpp"
#include "product/certificate.hpp"
#include "product/draw.hpp"
#include "product/spectral_bound.hpp"

namespace sketchmul {
namespace {

/// Loads the narrower side of the kept terms below the cap, each row scaled so that its square is
/// max(w, τ′)/τ′. The rows' Gram matrix is then Ĥ/τ′.
template <class T>
TermFeed<T> survey_feed(Draw<T>& draw, const ProductShape& shape, double threshold, double cap,
                        std::vector<Tile<T>>& scratch) {
  const Index width = std::min(shape.rows, shape.cols);
  const auto load = [=, &draw, &scratch](Range candidates, Panel<T> to, int worker) {
    const MatrixView<T> rows = to.left;
    if (!shape.symmetric) {
      scratch[worker].reserve(candidates.count, std::max(shape.rows, shape.cols));
      (shape.rows == width ? to.right : to.left) = scratch[worker].top(candidates.count);
    }
    std::vector<double> squares;
    const Index count = draw.load(candidates, to, [&](const auto& candidate) {
      if (candidate.weight >= cap) return 0.0;
      squares.push_back(std::max(candidate.weight / threshold, 1.0));
      return 1.0;
    });
    for (Index i = 0; i < count; ++i) {
      const double length = std::sqrt(sum_of_squares<T>(rows.row_range(i, 1)));
      const double scale = length > 0 ? std::sqrt(squares[i]) / length : 0;
      scale_row(rows.row(i), width, static_cast<T>(scale), rows.row(i));
    }
    return count;
  };
  return {{draw.size(), width, width, true}, load};
}

template <class T>
double mean_weight_ratio(const Draw<T>& draw, std::span<const T> bounds) {
  double sum = 1;
  for (Index i = 0; i < draw.size(); ++i) sum += draw.candidates()[i].weight / bounds[draw.term(i)];
  return sum / static_cast<double>(draw.size() + 1);
}

}  // namespace

template <class T>
Survey survey(Context& context, const Deflation<T>& deflation, const WeightProfile& bounds,
              double size, double cap, std::uint64_t seed, Risk risk) {
  context.stage("surveying");
  const double threshold = bounds.threshold_for_samples(size);
  Draw<T> draw(context, deflation, StreamFor<Purpose::spectrum>(seed, 0), threshold);
  std::vector<Tile<T>> scratch(context.threads());
  const TermFeed<T> feed = survey_feed(draw, deflation.problem().shape(), threshold, cap, scratch);
  Tile<T> rows(draw.size(), feed.shape.rows);
  const Index count = load_panel(context, feed, {0, draw.size()}, {rows.view(), rows.view()});
  Survey result{mean_weight_ratio(draw, deflation.weights()), cap};
  if (cap == 0) return result;
  const double x = risk.split(0.6).spend();
  const double observed = eigenvalue_ceiling<T>(
      context, rows.top(count), x / 4, StreamFor<Purpose::spectrum>(seed, 1), std::move(risk));
  result.capped_eigenvalue = threshold * mean_ceiling(observed, 1, x);
  return result;
}

template Survey survey(Context&, const Deflation<float>&, const WeightProfile&, double, double,
                       std::uint64_t, Risk);
template Survey survey(Context&, const Deflation<double>&, const WeightProfile&, double, double,
                       std::uint64_t, Risk);

}  // namespace sketchmul
