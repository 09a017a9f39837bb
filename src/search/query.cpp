#include "search/query.hpp"

#include <fmt/format.h>

#include "core/random.hpp"

namespace sketchmul {
namespace {

/// An entry takes 16 bytes in its list, which holds up to three quarters as many again for a row,
/// and half as many again for pairs. A pair then takes 24 more in the answer.
constexpr double bytes_per_neighbor = 28;
constexpr double bytes_per_pair = 48;

double answer_memory(std::optional<Index> memory) {
  if (memory && *memory < 1)
    throw ArgumentError(fmt::format("memory must be positive, not {}", *memory));
  return memory ? std::min(static_cast<double>(*memory), memory_limit()) : memory_limit() / 2;
}

void require_room(double entries, const char* what, double bytes_each, double memory) {
  if (entries * bytes_each <= memory) return;
  throw MemoryError(fmt::format("finding {:.3g} {} takes {:.4g} MB, but memory holds {:.4g} MB",
                                entries, what, entries * bytes_each / 1e6, memory / 1e6));
}

/// What `pairs` and `groups` have in common.
template <class Options>
Query query_of_all_pairs(Goal goal, const Options& options, const SearchShape& shape) {
  const bool distance = options.metric == Metric::euclidean;
  if (options.absolute && distance)
    throw ArgumentError("absolute does not go with a distance, which has no sign");
  if (static_cast<double>(shape.xs.count) * static_cast<double>(shape.ys.count) > 0x1p61) {
    throw ShapeError(fmt::format("{} rows and {} rows make too many pairs to number",
                                 shape.xs.count, shape.ys.count));
  }
  Query query{.goal = goal,
              .metric = options.metric,
              .absolute = options.absolute,
              .seed = resolve_seed(options.rng)};
  if (!options.threshold) return query;
  if (std::isnan(*options.threshold)) throw ArgumentError("threshold must be a number, not NaN");
  if (distance && *options.threshold < 0) {
    throw ArgumentError(fmt::format("the threshold of a distance cannot be negative, as {} is",
                                    *options.threshold));
  }
  query.threshold = oriented(*options.threshold, options.metric);
  return query;
}

}  // namespace

void check_columns(Index x_cols, Index y_cols) {
  if (x_cols == y_cols) return;
  throw ShapeError(fmt::format(
      "rows are compared, but those of X have {} columns and those of Y have {}", x_cols, y_cols));
}

Query query_for(const NeighborsOptions& options, const SearchShape& shape) {
  if (options.k < 1) throw ArgumentError(fmt::format("k must be at least 1, not {}", options.k));
  if (shape.alone && options.k >= shape.xs.count) {
    throw ArgumentError(
        fmt::format("k is {}, but X has only {} rows, and a row is not its own neighbour",
                    options.k, shape.xs.count));
  }
  if (options.k > shape.ys.count) {
    throw ArgumentError(fmt::format("k is {}, but Y has only {} rows", options.k, shape.ys.count));
  }
  require_room(static_cast<double>(shape.xs.count) * static_cast<double>(options.k), "neighbours",
               bytes_per_neighbor, options.memory ? answer_memory(options.memory) : memory_limit());
  return {.metric = options.metric, .keep = options.k, .seed = resolve_seed(options.rng)};
}

Query query_for(const PairsOptions& options, const SearchShape& shape) {
  if (options.threshold.has_value() == options.count.has_value()) {
    throw ArgumentError(options.count ? "give either a threshold or a count, not both"
                                      : "give either a threshold or a count");
  }
  Query query = query_of_all_pairs(Goal::pairs, options, shape);
  const double memory = answer_memory(options.memory);
  double keep = shape.pairs();
  if (options.count) {
    if (*options.count < 1)
      throw ArgumentError(fmt::format("count must be at least 1, not {}", *options.count));
    keep = std::min(keep, static_cast<double>(*options.count));
    require_room(keep, "pairs", bytes_per_pair, memory);
  } else {
    query.must_keep_all = true;
    keep = std::min(keep, memory / bytes_per_pair);
  }
  query.keep = std::max<Index>(static_cast<Index>(keep), 1);
  return query;
}

Query query_for(const GroupsOptions& options, const SearchShape& shape) {
  if (!options.threshold) throw ArgumentError("give a threshold");
  return query_of_all_pairs(Goal::groups, options, shape);
}

SearchReport SharedReport::finish(const Context& context, const SearchShape& shape,
                                  std::uint64_t seed) {
  // Blocks are read in any order, and some more than once.
  for (std::vector<Index>* rows : {&report_.unmatched_x, &report_.unmatched_y}) {
    std::sort(rows->begin(), rows->end());
    rows->erase(std::unique(rows->begin(), rows->end()), rows->end());
  }
  report_.pairs = static_cast<Index>(shape.pairs());
  report_.seed = seed;
  report_.seconds = context.seconds();
  return report_;
}

template <class T>
void Search<T>::take(Index list, std::span<const Candidate<T>> candidates) {
  if (per_row()) return lists.take(list, candidates);
  if (query.goal == Goal::groups) {
    for (const Candidate<T>& pair : candidates) {
      const auto [i, j] = rows_of(pair);
      components.join(left_place(i), right_place(j));
    }
  } else if (pair_list.take(candidates) > query.keep && query.must_keep_all) {
    throw TooManyPairs();
  }
}

template <class T>
Index Search<T>::offer(std::span<const Index> is, const Index* js, const T* scores) {
  const Index count = std::ssize(is);
  std::uint64_t for_right = 0;
  for (Index p = 0; mirrored() && p < count; ++p) {
    if (!(scores[p] >= right_threshold(js[p]))) continue;
    for_right |= std::uint64_t{1} << p;
    __builtin_prefetch(&lists.similarities(right_place(js[p]), query.keep - 1), 1);
    __builtin_prefetch(&lists.numbers(right_place(js[p]), query.keep - 1), 1);
  }
  // Neighbouring offers to one list go under one lock.
  Candidate<T> run[patch_side];
  for (Index p = 0, length = 0; p < count; ++p) {
    run[length] = candidate(is[p], js[p], scores[p]);
    length += run[length].similarity >= left_threshold(is[p]) ? 1 : 0;
    if (length == 0 || (p + 1 < count && left_list(is[p + 1]) == left_list(is[p]))) continue;
    take(left_list(is[p]), {run, run + std::exchange(length, 0)});
  }
  for_each_bit(for_right, [&](Index p) {
    const Candidate<T> one{scores[p], is[p]};
    take(right_place(js[p]), {&one, 1});
  });
  return std::popcount(for_right);
}

template <class T>
Neighbors<T> Search<T>::read_neighbors() {
  context.stage("sorting");
  for_each_row(context, lists.numbers.rows(), query.keep, [&](Index i) {
    const Index size = lists.finish(i);
    T* const scores = &lists.similarities(i, 0);
    const Metric metric = query.metric;
    for (Index j = 0; j < size; ++j) scores[j] = oriented(scores[j], metric);
    std::fill_n(scores + size, query.keep - size, NAN);
    std::fill_n(&lists.numbers(i, 0) + size, query.keep - size, -1);
  });
  return {std::move(lists.similarities), std::move(lists.numbers), finish_report()};
}

template <class T>
Pairs<T> Search<T>::read_pairs() {
  const auto list = pair_list.finish(context);
  Pairs<T> found{std::vector<Index>(list.size()),
                 std::vector<Index>(list.size()),
                 std::vector<T>(list.size()),
                 {}};
  for_each_row(context, std::ssize(list), 1, [&](Index p) {
    std::tie(found.rows[p], found.neighbors[p]) = rows_of(list[p]);
    const T sign = list[p].number % 2 == 0 ? 1 : -1;
    found.scores[p] = oriented(sign * list[p].similarity, query.metric);
  });
  found.report = finish_report();
  return found;
}

template <class T>
void refuse_overflow(std::span<const T> scores, Metric metric) {
  if (std::none_of(scores.begin(), scores.end(), [](T score) { return std::isinf(score); })) return;
  throw DataError(fmt::format(
      "a {} in the answer overflows {}", metric == Metric::dot ? "dot product" : "distance",
      sizeof(T) == sizeof(float) ? "float32; scale the rows down, or use float64"
                                 : "float64; scale the rows down"));
}

SKETCHMUL_INSTANTIATE_TYPE(struct Search);
template void refuse_overflow(std::span<const float>, Metric);
template void refuse_overflow(std::span<const double>, Metric);

}  // namespace sketchmul
