#include "search/chunk_search.hpp"

#include "search/census.hpp"

namespace sketchmul {
namespace {

/// Returns find(x, y, query) for two chunks, with its unmatched rows numbered as in the whole.
template <class T, class Find>
auto search_chunks(const ChunkSearch<T>& whole, const RowChunk<T>& x, const RowChunk<T>& y,
                   Find find) {
  const bool same = whole.shape.alone && x.first == y.first;
  const auto left = make_source(x.rows, {"X", false, x.first});
  const auto right =
      same ? nullptr : make_source(y.rows, {whole.shape.alone ? "X" : "Y", false, y.first});
  Query query = whole.query;
  query.both_ways = whole.shape.alone && !same && query.per_row;
  auto found = find(whole.context, *left, same ? *left : *right, query);
  for (Index& row : found.report.unmatched_x) row += x.first;
  for (Index& row : found.report.unmatched_y) row += y.first;
  return found;
}

}  // namespace

template <class T>
Neighbors<T> ChunkSearch<T>::neighbors(const RowChunk<T>& x, const RowChunk<T>& y) const {
  Neighbors<T> found = search_chunks(*this, x, y, find_neighbors<T>);
  for (Index i = 0; i < found.indices.rows(); ++i) {
    for (Index& j : std::span(&found.indices(i, 0), query.keep)) {
      if (j >= 0) j += i < x.rows.rows() ? y.first : x.first;
    }
  }
  return found;
}

template <class T>
Pairs<T> ChunkSearch<T>::pairs(const RowChunk<T>& x, const RowChunk<T>& y) const {
  Pairs<T> found = search_chunks(*this, x, y, find_pairs<T>);
  for (Index& i : found.rows) i += x.first;
  for (Index& j : found.neighbors) j += y.first;
  return found;
}

template <class T>
Neighbors<T> ChunkSearch<T>::merge(std::span<const NeighborsView<T>> parts) const {
  const T sign = query.metric == Metric::euclidean ? -1 : 1;
  Leaders<T> leaders(parts[0].scores.rows, query.keep);
  std::vector<Offer<T>> offers;
  for (Index i = 0; i < leaders.lists(); ++i) {
    offers.clear();
    for (const auto& [scores, indices] : parts) {
      for (Index j = 0; j < indices.cols && indices(i, j) >= 0; ++j) {
        offers.push_back({i, {sign * scores(i, j), indices(i, j)}});
      }
    }
    leaders.take(offers);
  }
  return read_neighbors(context, leaders, query.metric);
}

template <class T>
Pairs<T> ChunkSearch<T>::merge(std::span<const PairsView<T>> parts) const {
  const T sign = query.metric == Metric::euclidean ? -1 : 1;
  Leaders<T> leaders(1, query.keep);
  Index count = 0;
  for (const auto& [rows, neighbors, scores] : parts) {
    count += std::ssize(scores);
    for (std::size_t p = 0; p < scores.size(); ++p) {
      const Offer<T> offer =
          shared_offer(rows[p] * shape.y_rows + neighbors[p], sign * scores[p], query.absolute);
      leaders.take({&offer, 1});
    }
  }
  if (query.must_keep_all && count > query.keep)
    refuse_threshold<T>({0, leaders.upper_quartile()}, query);
  return read_pairs(context, leaders, query.metric, shape.y_rows);
}

template <class T>
void ChunkSearch<T>::check_room(const Operand<T>& x, const Operand<T>& y) const {
  const auto left = make_source(x, {"X"});
  const auto right = shape.alone ? nullptr : make_source(y, {"Y"});
  const Census census = take_census(context, *left, right ? *right : *left, query,
                                    count_pairs(shape.x_rows, shape.y_rows, shape.alone));
  if (is_hopeless(census, query)) refuse_threshold<T>(census, query);
}

template struct ChunkSearch<float>;
template struct ChunkSearch<double>;

}  // namespace sketchmul
