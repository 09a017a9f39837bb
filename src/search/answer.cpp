#include "search/answer.hpp"

#include <fmt/format.h>

#include "core/random.hpp"
#include "search/census.hpp"
#include "search/row_sample.hpp"
#include "search/run.hpp"

namespace sketchmul {
namespace {

/// An entry takes memory in its list, and then again in the result.
constexpr double bytes_per_neighbor = Leaders<double>::bytes_per_leader + 16;
constexpr double bytes_per_pair = Leaders<double>::bytes_per_leader + 24;

void check_shape(const SearchShape& shape) {
  if (shape.x_cols != shape.y_cols) {
    throw ShapeError(
        fmt::format("rows are compared, but those of X have {} columns and those of Y have {}",
                    shape.x_cols, shape.y_cols));
  }
  if (count_pairs(shape.x_rows, shape.y_rows, false) > 0x1p61) {
    throw ShapeError(fmt::format("{} rows and {} rows make too many pairs to number", shape.x_rows,
                                 shape.y_rows));
  }
}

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

double threshold_as_merit(double threshold, Metric metric) {
  if (std::isnan(threshold)) throw ArgumentError("threshold must be a number, not NaN");
  if (metric != Metric::euclidean) return threshold;
  if (threshold < 0) {
    throw ArgumentError(
        fmt::format("the threshold of a distance cannot be negative, as {} is", threshold));
  }
  return -threshold;
}

template <class T>
T score_of_merit(T merit, Metric metric) {
  return metric == Metric::euclidean ? 0 - merit : merit + 0;  // Neither gives −0.
}

std::vector<Index> flagged_rows(const std::vector<char>& flags) {
  std::vector<Index> rows;
  const std::string_view all(flags.data(), flags.size());
  for (std::size_t at = all.find(1); at != all.npos; at = all.find(1, at + 1)) {
    rows.push_back(static_cast<Index>(at));
  }
  return rows;
}

template <class T>
SearchReport report_of(const Search<T>& search) {
  return {static_cast<Index>(search.pairs()),
          search.screened,
          search.multiplied,
          search.screen,
          search.directions,
          flagged_rows(search.unmatched_x),
          flagged_rows(search.unmatched_y),
          search.query.seed,
          search.context.seconds()};
}

template <class T>
Census census_of(Context& context, const Source<T>& x, const Source<T>& y, const Query& query) {
  const bool alone = &x == &y;
  const auto sample = [&](const Source<T>& side, Index rows, std::uint64_t stream) {
    const Index count = std::min(rows, rows_that_fit(side, 0.5));
    return take_rows(context, side, spread_rows(side.terms(), count, query.seed, stream));
  };
  const CensusSize size = census_size(x.terms(), y.terms(), alone, query.keep);
  const auto of_x = sample(x, size.x_rows, 2);
  const auto of_y = alone ? nullptr : sample(y, size.y_rows, 3);
  return take_census(context, *of_x, alone ? *of_x : *of_y, query,
                     count_pairs(x.terms(), y.terms(), alone));
}

}  // namespace

Query query_for(const NeighborsOptions& options, const SearchShape& shape) {
  check_shape(shape);
  if (options.k < 1) throw ArgumentError(fmt::format("k must be at least 1, not {}", options.k));
  if (shape.alone && options.k >= shape.x_rows) {
    throw ArgumentError(
        fmt::format("k is {}, but X has only {} rows, and a row is not its own neighbour",
                    options.k, shape.x_rows));
  }
  if (options.k > shape.y_rows) {
    throw ArgumentError(fmt::format("k is {}, but Y has only {} rows", options.k, shape.y_rows));
  }
  require_room(count_pairs(shape.x_rows, options.k, false), "neighbours", bytes_per_neighbor,
               options.memory ? answer_memory(options.memory) : memory_limit());
  return {options.metric, false, true, options.k, {}, resolve_seed(options.rng)};
}

Query query_for(const PairsOptions& options, const SearchShape& shape) {
  if (options.threshold.has_value() == options.count.has_value()) {
    throw ArgumentError(options.count ? "give either a threshold or a count, not both"
                                      : "give either a threshold or a count");
  }
  if (options.absolute && options.metric == Metric::euclidean) {
    throw ArgumentError("absolute does not go with a distance, which has no sign");
  }
  check_shape(shape);
  Query query{options.metric, options.absolute, false, 0, {}, resolve_seed(options.rng)};
  const double memory = answer_memory(options.memory);
  double keep = count_pairs(shape.x_rows, shape.y_rows, shape.alone);
  if (options.count) {
    if (*options.count < 1)
      throw ArgumentError(fmt::format("count must be at least 1, not {}", *options.count));
    keep = std::min(keep, static_cast<double>(*options.count));
    require_room(keep, "pairs", bytes_per_pair, memory);
  } else if (options.threshold) {
    query.threshold = threshold_as_merit(*options.threshold, options.metric);
    query.must_keep_all = true;
    keep = std::min(keep, memory / bytes_per_pair);
  }
  query.keep = std::max<Index>(static_cast<Index>(keep), 1);
  return query;
}

template <class T>
Neighbors<T> find_neighbors(Context& context, const Source<T>& x, const Source<T>& y,
                            const Query& query) {
  Search<T> search(context, x, y, query);
  run_search(search);
  Neighbors<T> found = read_neighbors(context, search.leaders, query.metric);
  found.report = report_of(search);
  return found;
}

template <class T>
Pairs<T> find_pairs(Context& context, const Source<T>& x, const Source<T>& y, const Query& query) {
  Search<T> search(context, x, y, query);
  Census census;
  if (query.must_keep_all && search.pairs() > static_cast<double>(query.keep)) {
    census = census_of(context, x, y, query);
    if (is_hopeless(census, query)) refuse_threshold<T>(census, query);
  }
  try {
    run_search(search);
  } catch (const TooManyPairs&) {
    if (!census.merit_to_exceed) census.merit_to_exceed = search.leaders.upper_quartile();
    refuse_threshold<T>(census, query);
  }
  Pairs<T> found = read_pairs(context, search.leaders, query.metric, y.terms());
  found.report = report_of(search);
  return found;
}

template <class T>
Neighbors<T> read_neighbors(Context& context, Leaders<T>& leaders, Metric metric) {
  leaders.finish(context);
  const Index k = leaders.keep();
  Neighbors<T> found{{leaders.lists(), k}, {leaders.lists(), k}, {}};
  for_each_row(context, leaders.lists(), k, [&](Index i) {
    const auto list = leaders.list(i);
    for (Index j = 0; j < k; ++j) {
      const bool filled = j < std::ssize(list);
      found.scores(i, j) = filled ? score_of_merit(list[j].merit, metric) : NAN;
      found.indices(i, j) = filled ? list[j].number : -1;
    }
  });
  return found;
}

template <class T>
Pairs<T> read_pairs(Context& context, Leaders<T>& leaders, Metric metric, Index y_rows) {
  leaders.finish(context);
  const auto list = leaders.list(0);
  Pairs<T> found{std::vector<Index>(list.size()),
                 std::vector<Index>(list.size()),
                 std::vector<T>(list.size()),
                 {}};
  for_each_row(context, std::ssize(list), 1, [&](Index p) {
    const auto [merit, number] = list[p];
    found.rows[p] = number / 2 / y_rows;
    found.neighbors[p] = number / 2 % y_rows;
    found.scores[p] = score_of_merit(number % 2 == 0 ? merit : -merit, metric);
  });
  return found;
}

#define SKETCHMUL_INSTANTIATE(T)                                                            \
  template Neighbors<T> find_neighbors(Context&, const Source<T>&, const Source<T>&,        \
                                       const Query&);                                       \
  template Pairs<T> find_pairs(Context&, const Source<T>&, const Source<T>&, const Query&); \
  template Neighbors<T> read_neighbors(Context&, Leaders<T>&, Metric);                      \
  template Pairs<T> read_pairs(Context&, Leaders<T>&, Metric, Index);
SKETCHMUL_INSTANTIATE(float)
SKETCHMUL_INSTANTIATE(double)
#undef SKETCHMUL_INSTANTIATE

}  // namespace sketchmul
