#include "steps/inspect.hpp"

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

template struct Gather<float>;
template struct Gather<double>;
template struct RequireFinite<float>;
template struct RequireFinite<double>;
template std::vector<Tile<float>> gather_terms(Context&, const Problem<float>&,
                                               const std::vector<Index>&);
template std::vector<Tile<double>> gather_terms(Context&, const Problem<double>&,
                                                const std::vector<Index>&);

}  // namespace sketchmul
