#include "estimators/draw.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "core/compensated_sum.hpp"
#include "engine/multiply.hpp"
#include "source/finite.hpp"

namespace sketchmul {
namespace {

Selection blank_selection(Index terms, Index samples) {
  require_count(samples, "samples");
  if (terms == 0) throw ShapeError("the inner dimension is 0, so there are no terms to draw");
  require_memory(samples, 2, sizeof(Index));
  return {std::vector<Index>(samples), std::vector<double>(samples)};
}

/// The positions of the indices, in ascending order of index and then of position.
std::vector<Index> ascending_positions(std::span<const Index> indices) {
  std::vector<Index> positions(indices.size());
  std::iota(positions.begin(), positions.end(), 0);
  std::sort(positions.begin(), positions.end(),
            [&](Index a, Index b) { return std::pair(indices[a], a) < std::pair(indices[b], b); });
  return positions;
}

template <class T>
void scale_values(const T* from, Index count, double scale, T* to) {
#pragma omp simd
  for (Index j = 0; j < count; ++j) to[j] = static_cast<T>(from[j] * scale);
}

template <class T>
SparseMatrix<T> take_sparse(const SparseMatrix<T>& from, const Selection& selection) {
  SparseMatrix<T> to{std::ssize(selection.indices), from.cols};
  for (const Index k : selection.indices) {
    to.offsets.push_back(to.offsets.back() + from.offsets[k + 1] - from.offsets[k]);
  }
  require_memory(to.offsets.back(), 1, sizeof(Index) + sizeof(T));
  to.columns.resize(to.offsets.back());
  to.values.resize(to.offsets.back());
  for (Index t = 0; t < to.rows; ++t) {
    const Index first = from.offsets[selection.indices[t]];
    const Index count = to.offsets[t + 1] - to.offsets[t];
    std::copy_n(from.columns.data() + first, count, to.columns.data() + to.offsets[t]);
    scale_values(from.values.data() + first, count, selection.scales[t],
                 to.values.data() + to.offsets[t]);
  }
  return to;
}

/// Each task gathers neighbouring terms, as many as stay in cache.
template <class T>
Matrix<T> take_dense(Context& context, const Source<T>& source, const Selection& selection) {
  Matrix<T> to(std::ssize(selection.indices), source.width());
  const std::vector<Index> positions = ascending_positions(selection.indices);
  std::vector<Index> terms = selection.indices;
  std::ranges::sort(terms);
  const Range all{0, to.rows()};
  const Index block = terms_per_block<T>(to.cols(), Index{256} << 10U);
  PerWorker<Tile<T>> tiles(context, [&] { return Tile<T>(std::min(block, to.rows()), to.cols()); });
  context.for_each(all.pieces(block), [&](Index task, int worker) {
    const Range piece = all.piece(task, block);
    source.gather(std::span(terms).subspan(piece.first, piece.count),
                  tiles[worker].top(piece.count));
    for (Index i = 0; i < piece.count; ++i) {
      const Index t = positions[piece.first + i];
      scale_values(tiles[worker].row(i), to.cols(), selection.scales[t], to.view().row(t));
    }
  });
  return to;
}

}  // namespace

double accurate_sum(std::span<const double> values) {
  CompensatedSum sum;
  for (const double value : values) sum.add(value);
  return sum.value();
}

std::vector<double> normalized(std::vector<double> weights) {
  const double total = accurate_sum(weights);
  const double equal_share = 1 / static_cast<double>(std::max<std::size_t>(weights.size(), 1));
  for (double& weight : weights) weight = total > 0 ? weight / total : equal_share;
  return weights;
}

std::vector<double> in_proportion(std::span<const double> left, std::span<const double> right) {
  // Products of norms can leave the range of float64. Those of their roots cannot.
  std::vector<double> weights(left.size());
  double largest = 0;
  for (std::size_t k = 0; k < left.size(); ++k) {
    weights[k] = std::sqrt(left[k]) * std::sqrt(right[k]);
    largest = std::max(largest, weights[k]);
  }
  constexpr double least = 0x1p-900;  // Still positive after division by any sum.
  for (double& weight : weights) {
    if (weight > 0) weight = std::max((weight / largest) * (weight / largest), least);
  }
  return normalized(std::move(weights));
}

void require_count(Index count, std::string_view name) {
  if (count < 1) throw ArgumentError(fmt::format("{} must be at least 1, not {}", name, count));
}

void require_entries(Index rows, Index cols) {
  if (rows == 0 || cols == 0) throw ShapeError(fmt::format("A is empty: {} x {}", rows, cols));
}

Selection draw_terms(Context& context, std::span<const double> probabilities, Index samples,
                     const RandomStream& stream) {
  Selection drawn = blank_selection(std::ssize(probabilities), samples);
  std::vector<double> cumulative(probabilities.size());
  std::partial_sum(probabilities.begin(), probabilities.end(), cumulative.begin());
  // The first sum above a point that is below the total belongs to a term of positive probability.
  const double below_total = std::nextafter(cumulative.back(), 0.0);
  constexpr Index work_per_draw = 16;  // In numbers of a sweep; a choice.
  for_each_row(context, samples, work_per_draw, [&](Index t) {
    const double point = stream.uniform(t) * below_total;
    const Index k = std::ranges::upper_bound(cumulative, point) - cumulative.begin();
    drawn.indices[t] = k;
    drawn.scales[t] = 1 / std::sqrt(static_cast<double>(samples) * probabilities[k]);
  });
  return drawn;
}

Selection draw_uniformly(Index terms, Index samples, const RandomStream& stream) {
  Selection drawn = blank_selection(terms, samples);
  const auto count = static_cast<double>(terms);
  for (Index t = 0; t < samples; ++t) {
    drawn.indices[t] = std::min(static_cast<Index>(stream.uniform(t) * count), terms - 1);
    drawn.scales[t] = std::sqrt(count / static_cast<double>(samples));
  }
  return drawn;
}

Selection merge_repeats(std::span<const Index> indices) {
  Selection merged;
  for (const Index position : ascending_positions(indices)) {
    if (merged.indices.empty() || indices[merged.indices.back()] != indices[position]) {
      merged.indices.push_back(position);
      merged.scales.push_back(0);
    }
    merged.scales.back() += 1;
  }
  for (double& repeats : merged.scales) repeats = std::sqrt(repeats);
  return merged;
}

template <class T>
OwnedMatrix<T> take_terms(Context& context, const Source<T>& source, const Selection& selection) {
  context.stage("copying terms");
  if (source.sparse()) {
    SparseMatrix<T> taken = take_sparse(*source.sparse(), selection);
    if (std::ranges::all_of(taken.values, [](T value) { return std::isfinite(value); }))
      return taken;
  } else {
    Matrix<T> taken = take_dense(context, source, selection);
    if (std::isfinite(mirror_and_measure(context, taken.view(), false))) return taken;
  }
  require_finite(context, source);
  throw DataError("a sampled term of " + source.name().matrix + " overflows when it is scaled");
}

SKETCHMUL_INSTANTIATE(take_terms);

}  // namespace sketchmul
