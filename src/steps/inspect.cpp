#include "steps/inspect.hpp"

#include <cmath>

#include "bounds/rounding.hpp"
#include "source/finite.hpp"

namespace sketchmul {

template <class T>
Listed<typename Gather<T>::Found> Gather<T>::run(Context& context, const Chunk<T>& chunk) const {
  Listed<Found> result;
  Found& found = result.parts.emplace_back();
  std::vector<Index> own;
  for (Index i = 0; i < std::ssize(terms); ++i) {
    const Index term = terms[i] - chunk.problem.first_term();
    if (term < 0 || term >= chunk.problem.shape().terms) continue;
    found.places.push_back(i);
    own.push_back(term);
  }
  const Range all{0, std::ssize(own)};
  constexpr Index size = 64;
  for (const Side<T>& side : chunk.problem.sides) {
    Tile<T>& rows = found.rows.emplace_back(all.count, side.source->width());
    context.for_each(all.pieces(size), [&](Index task, int /*worker*/) {
      const Range piece = all.piece(task, size);
      side.source->gather(std::span(own).subspan(piece.first, piece.count),
                          rows.view().row_range(piece.first, piece.count));
    });
  }
  return result;
}

template <class T>
std::vector<Tile<T>> gather_terms(Context& context, const Problem<T>& problem,
                                  const std::vector<Index>& terms) {
  auto parts = run_step<T>(context, {problem}, Gather<T>{terms}).parts;
  if (parts.size() == 1) return std::move(parts[0].rows);
  std::vector<Tile<T>> rows;
  for (const Side<T>& side : problem.sides)
    rows.emplace_back(std::ssize(terms), side.source->width());
  for (const auto& found : parts) {
    for (std::size_t s = 0; s < rows.size(); ++s) {
      for (Index i = 0; i < std::ssize(found.places); ++i) {
        std::copy_n(found.rows[s].row(i), rows[s].cols(), rows[s].row(found.places[i]));
      }
    }
  }
  return rows;
}

template <class T>
Added RequireFinite<T>::run(Context& context, const Chunk<T>& chunk) const {
  for (const Side<T>& side : chunk.problem.sides) require_finite(context, *side.source);
  return {};
}

SKETCHMUL_INSTANTIATE_TYPE(struct Gather);
SKETCHMUL_INSTANTIATE_TYPE(struct RequireFinite);
SKETCHMUL_INSTANTIATE(gather_terms);

namespace {

template <class T>
std::vector<ColumnMap<T>> rough_maps(Context& context, const Problem<T>& problem) {
  std::vector<ColumnMap<T>> maps;
  const std::vector<Index> terms = evenly_spaced(problem.shape().terms, rough_centring_terms);
  for (const Tile<T>& rows : gather_terms(context, problem, terms)) {
    shift_to_mean<T>(maps.emplace_back(rows.cols()), rows.view());
  }
  return maps;
}

}  // namespace

template <class T>
void centre_roughly(Context& context, Problem<T>& problem) {
  std::vector<ColumnMap<T>> maps = rough_maps(context, problem);
  for (std::size_t s = 0; s < maps.size(); ++s) problem.sides[s].map = std::move(maps[s]);
  problem.mapped = true;
}

template <class T>
ColumnSums MeasureColumns<T>::run(Context& context, const Chunk<T>& chunk) const {
  ColumnSums all = ColumnSums::zeros(std::ssize(origins));
  context.stage("measuring columns");
  Index first = 0;
  for (const Side<T>& side : chunk.problem.sides) {
    all.merge(sum_columns(context, *side.source, origins.data() + first, scales.data() + first),
              first);
    first += side.source->width();
  }
  return all;
}

template <class T>
ColumnMoments measure_columns(Call& call, const Problem<T>& problem) {
  std::vector<double> start;
  for (ColumnMap<T>& map : rough_maps(call.context, problem)) {
    start.insert(start.end(), map.shift(), map.shift() + map.view().cols);
  }
  ColumnMoments moments = settle_moments(start, [&](const auto& origins, const auto& scales) {
    return run_step<T>(call.context, {problem}, MeasureColumns<T>{origins, scales});
  });
  call.passes += moments.passes;
  if (moments.not_finite) {
    require_finite(call.context, problem);
    const Index left = problem.shape().rows;
    const bool on_left = *moments.not_finite < left;
    refuse_spread(problem.sides[on_left ? 0 : 1].source->name(),
                  *moments.not_finite - (on_left ? 0 : left), "large");
  }
  return moments;
}

template <class T>
void standardise(Call& call, Problem<T>& problem) {
  const ColumnMoments moments = measure_columns(call, problem);
  constexpr double most = std::numeric_limits<T>::max();
  Index at = 0;
  for (Side<T>& side : problem.sides) {
    std::vector<Index>& constant = problem.constant_columns.emplace_back();
    side.map = ColumnMap<T>(side.source->width());
    for (Index j = 0; j < side.source->width(); ++j, ++at) {
      const T shift = side.map.shift()[j] = static_cast<T>(moments.means[at]);
      if (moments.farthest[at] == 0) {
        constant.push_back(j);
        side.map.scale()[j] = 0;
        continue;
      }
      const double inverse = 1 / moments.deviations[at];
      if (moments.faint == at || inverse >= most) refuse_spread(side.source->name(), j, "small");
      if (moments.farthest[at] >= most / 4) refuse_spread(side.source->name(), j, "large");
      side.map.scale()[j] = static_cast<T>(inverse);
      side.map.offset()[j] =
          static_cast<T>(((shift - moments.means[at]) - moments.corrections[at]) * inverse);
      const double cast = std::max(std::abs(side.map.scale()[j] / inverse - 1), unit_roundoff<T>);
      problem.scale_error = std::max(problem.scale_error, moments.error + 2 * cast);
    }
  }
  problem.mapped = true;
  problem.map_roundings = standardising_roundings;
}

SKETCHMUL_INSTANTIATE(centre_roughly);
SKETCHMUL_INSTANTIATE_TYPE(struct MeasureColumns);
SKETCHMUL_INSTANTIATE(measure_columns);
SKETCHMUL_INSTANTIATE(standardise);

}  // namespace sketchmul
