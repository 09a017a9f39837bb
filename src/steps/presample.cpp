#include "steps/presample.hpp"

#include "bounds/certificate.hpp"
#include "kernels/sweeps.hpp"
#include "steps/draw.hpp"

namespace sketchmul {
namespace {

// Enough to tell the true weights from their ceilings.
constexpr double least_presample = 48;

/// Loads the narrower side of the kept terms below the cap, each row scaled so that its square is
/// max(w, τ′)/τ′. The rows' Gram matrix is then Ĥ/τ′.
template <class T>
PanelLoader<T> presample_loader(const Draw<T>& draw, std::span<double> weights,
                                const ProductShape& shape, double threshold, double cap,
                                std::vector<Tile<T>>& scratch) {
  const Index width = std::min(shape.rows, shape.cols);
  const auto load = [=, &draw, &scratch](Range candidates, Panel<T> to, int worker) {
    const MatrixView<T> rows = to.left;
    if (!shape.symmetric) {
      scratch[worker].reserve(candidates.count, std::max(shape.rows, shape.cols));
      (shape.rows == width ? to.right : to.left) = scratch[worker].top(candidates.count);
    }
    std::vector<double> squares;
    const Index count = draw.load(candidates, to, weights, [&](const auto& candidate) {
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
Tile<T> rows_of_all(std::vector<typename PresampleTerms<T>::Found> parts) {
  if (parts.size() == 1) return std::move(parts[0].rows);
  Index count = 0;
  for (const auto& part : parts) count += part.rows.rows();
  Tile<T> all(count, parts[0].rows.cols());
  Index top = 0;
  for (const auto& part : parts) {
    load<T>(part.rows.view(), all.view().row_range(top, part.rows.rows()));
    top += part.rows.rows();
  }
  return all;
}

}  // namespace

template <class T>
Listed<typename PresampleTerms<T>::Found> PresampleTerms<T>::run(Context& context,
                                                                 const Chunk<T>& chunk) const {
  const Draw<T> draw(context, {chunk, models}, StreamFor<Purpose::spectrum>(seed, 0), threshold);
  std::vector<Tile<T>> scratch(context.threads());
  std::vector<double> weights(draw.size());
  const PanelLoader<T> loader =
      presample_loader(draw, weights, chunk.problem.shape(), threshold, cap, scratch);
  Listed<Found> result;
  Found& found =
      result.parts.emplace_back(Found{Tile<T>(draw.size(), loader.shape.rows), draw.size()});
  found.rows.keep_top(
      load_panel(context, loader, {0, draw.size()}, {found.rows.view(), found.rows.view()}));
  found.ratios = draw.sum_over_bounds(weights);
  return result;
}

template <class T>
Presample presample(Context& context, const Deflation<T>& deflation, double size, double cap,
                    std::uint64_t seed, Risk risk) {
  context.stage("presampling");
  const double threshold =
      deflation.weights().threshold_for_samples(std::max(size, least_presample));
  auto found = run_step(context, deflation.chunk(),
                        PresampleTerms<T>{deflation.models(), seed, threshold, cap});
  double ratios = 1;
  Index candidates = 1;
  for (const auto& part : found.parts) {
    ratios += part.ratios;
    candidates += part.candidates;
  }
  Presample result{ratios / static_cast<double>(candidates), cap};
  if (cap == 0) return result;
  const double x = risk.split(0.6).spend();
  const double observed =
      eigenvalue_ceiling<T>(context, rows_of_all<T>(std::move(found.parts)).view(), x / 4,
                            StreamFor<Purpose::spectrum>(seed, 1), std::move(risk));
  result.capped_eigenvalue = threshold * mean_ceiling(observed, 1, x);
  return result;
}

SKETCHMUL_INSTANTIATE_TYPE(struct PresampleTerms);
SKETCHMUL_INSTANTIATE(presample);

}  // namespace sketchmul
