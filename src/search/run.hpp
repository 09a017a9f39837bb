#pragma once

#include <functional>

#include "search/query.hpp"

namespace sketchmul {

/// Offers the search every pair of two sources that could enter its answer, by whichever way suits
/// them. Without Y, pass X twice. Throws DataError for a value that is not finite, and
/// TooManyPairs.
template <class T>
void run_search(Search<T>& search, const Source<T>& x, const Source<T>& y);

/// What is foreseen of the pairs that meet a threshold.
struct PairForecast {
  double count = 0;
  /// A similarity that about half as many pairs exceed as there is room for, if the sample has so
  /// many.
  std::optional<double> to_exceed = {};
};

/// How many rows of X and of Y make a sample that can tell whether too many pairs meet the query's
/// threshold. Nothing if there is room for all pairs.
std::optional<std::pair<Index, Index>> forecast_rows(const Query& query, const SearchShape& shape);

/// From samples of the two sides, which stand for `pairs` pairs. Throws as `refuse_threshold` does
/// if the count is so far above the room that no search need start.
template <class T>
PairForecast forecast_pairs(Context& context, const Query& query, const Source<T>& x,
                            const Source<T>& y, double pairs);

/// Throws MemoryError, with the count and a threshold that would fit.
template <class T>
[[noreturn]] void refuse_threshold(const PairForecast& forecast, const Query& query);

/// The answer of a search for pairs, which run() fills. Samples first foresee whether it will fit:
/// sample_y(count) gives so many rows of Y, or null if Y is X.
template <class T>
Pairs<T> find_pairs(Search<T>& search, const Source<T>& x,
                    const std::function<std::unique_ptr<Source<T>>(Index count)>& sample_y,
                    const std::function<void()>& run);
/// The same for two sources.
template <class T>
Pairs<T> find_pairs(Search<T>& search, const Source<T>& x, const Source<T>& y);

}  // namespace sketchmul
