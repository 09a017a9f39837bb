#pragma once

#include "search/query.hpp"

// From the caller's options to a query, and from its lists to the caller's result.
namespace sketchmul {

/// The shapes of X and Y. Without Y, it has the shape of X.
struct SearchShape {
  Index x_rows;
  Index x_cols;
  Index y_rows;
  Index y_cols;
  bool alone;
};

/// Both throw for options or shapes that make no sense, and for an answer that is too large.
Query query_for(const NeighborsOptions& options, const SearchShape& shape);
Query query_for(const PairsOptions& options, const SearchShape& shape);

/// These run a query whose lists are per row, or shared.
template <class T>
Neighbors<T> find_neighbors(Context& context, const Source<T>& x, const Source<T>& y,
                            const Query& query);
template <class T>
Pairs<T> find_pairs(Context& context, const Source<T>& x, const Source<T>& y, const Query& query);

/// Finishes the lists, and reads them out.
template <class T>
Neighbors<T> read_neighbors(Context& context, Leaders<T>& leaders, Metric metric);
template <class T>
Pairs<T> read_pairs(Context& context, Leaders<T>& leaders, Metric metric, Index y_rows);

}  // namespace sketchmul
