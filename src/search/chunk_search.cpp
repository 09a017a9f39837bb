#include "search/chunk_search.hpp"

#include "search/run.hpp"

namespace sketchmul {
namespace {

template <class T>
Pairs<T> read_joins(Search<T>& search) {
  const SearchShape& shape = search.shape;
  const auto row_at = [&](Index place) {
    return place < shape.xs.count ? shape.xs.first + place
                                  : shape.ys.first + place - shape.xs.count;
  };
  Pairs<T> joins{{}, {}, {}, search.finish_report()};
  for (Index place = 0; place < static_cast<Index>(shape.rows()); ++place) {
    const Index root = search.components.root(place);
    if (root == place) continue;
    joins.rows.push_back(row_at(root));
    joins.neighbors.push_back(row_at(place));
  }
  return joins;
}

}  // namespace

template <class T>
std::variant<Neighbors<T>, Pairs<T>> ChunkSearch<T>::compare(const RowChunk<T>& x,
                                                             const RowChunk<T>& y) const {
  const bool same = shape.alone && x.first == y.first;
  const auto left = make_source(x.rows, {"X", false, x.first});
  const auto other =
      same ? nullptr : make_source(y.rows, {shape.alone ? "X" : "Y", false, y.first});
  const Source<T>& right = same ? *left : *other;
  Query part = query;
  part.both_ways = shape.alone && !same && query.goal == Goal::neighbors;
  Search<T> search(context, SearchShape::of(*left, right), part);
  if (query.goal == Goal::pairs) return find_pairs(search, *left, right);
  run_search(search, *left, right);
  if (query.goal == Goal::groups) return read_joins(search);
  return search.read_neighbors();
}

template <class T>
Neighbors<T> ChunkSearch<T>::merge(std::span<const NeighborsView<T>> parts) const {
  Search<T> search(context, {{0, parts[0].scores.rows}, shape.ys}, query);
  std::vector<Candidate<T>> candidates;
  for (Index i = 0; i < parts[0].scores.rows; ++i) {
    candidates.clear();
    for (const auto& [scores, indices] : parts) {
      for (Index j = 0; j < indices.cols && indices(i, j) >= 0; ++j)
        candidates.push_back({oriented(scores(i, j), query.metric), indices(i, j)});
    }
    search.take(i, candidates);
  }
  return search.read_neighbors();
}

template <class T>
Pairs<T> ChunkSearch<T>::merge(std::span<const PairsView<T>> parts) const {
  Search<T> search(context, shape, query);
  try {
    for (const auto& [rows, neighbors, scores] : parts) {
      for (std::size_t p = 0; p < rows.size(); ++p) {
        const Candidate<T> pair = search.candidate(
            rows[p], neighbors[p], scores.empty() ? 0 : oriented(scores[p], query.metric));
        search.take(0, {&pair, 1});
      }
    }
  } catch (const TooManyPairs&) {
    refuse_threshold<T>({0, search.pair_list.upper_quartile()}, query);
  }
  return query.goal == Goal::groups ? read_joins(search) : search.read_pairs();
}

template <class T>
void ChunkSearch<T>::check_room(const Operand<T>& x, const Operand<T>& y) const {
  const auto left = make_source(x, {"X"});
  const auto right = shape.alone ? nullptr : make_source(y, {"Y"});
  forecast_pairs(context, query, *left, right ? *right : *left, shape.pairs());
}

SKETCHMUL_INSTANTIATE_TYPE(struct ChunkSearch);

}  // namespace sketchmul
