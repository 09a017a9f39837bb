#pragma once

#include "search/query.hpp"

// Foreseeing that more pairs meet a threshold than memory holds.
namespace sketchmul {

/// How many rows of each side make a sample that is large enough to tell.
struct CensusSize {
  Index x_rows;
  Index y_rows;
};

/// `room` is how many pairs may be kept. Without Y, X has as many rows as Y.
CensusSize census_size(Index x_rows, Index y_rows, bool alone, Index room);

struct Census {
  double count = 0;  ///< Of the pairs that meet the threshold.
  /// A merit that about half as many pairs exceed as there is room for, if the sample has so many.
  std::optional<double> merit_to_exceed = {};
};

/// From samples of the two sides, which stand for `pairs` pairs. `query.keep` is the room.
template <class T>
Census take_census(Context& context, const Source<T>& x, const Source<T>& y, const Query& query,
                   double pairs);

/// Whether the count is so far above the room that no search need start.
bool is_hopeless(const Census& census, const Query& query);

/// Throws MemoryError, with the count and a threshold that would fit.
template <class T>
[[noreturn]] void refuse_threshold(const Census& census, const Query& query);

}  // namespace sketchmul
