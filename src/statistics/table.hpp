#pragma once

#include "product/request.hpp"
#include "statistics/entry.hpp"

namespace sketchmul {

/// A covariance or a correlation with gaps or of ranks. It is exact, in float64, whatever the
/// tolerance, and its bound is the worst case of its rounding.
template <class T>
Result<T> table_statistic(const Request<T>& request);

/// X alone, or X and Y. A NaN is a gap, and an infinity throws DataError.
using Tables = std::span<const Source<double>* const>;

/// The covariance or Pearson's correlation of each pair of columns, over the rows that both have.
/// It holds a slab of rows at a time.
Entries pairwise_statistic(Context& context, Tables tables, const Statistic& statistic);

/// Pearson's correlation of the ranks, where ties get their average. Each pair of columns is ranked
/// among the rows that both have. It holds all the ranks in memory, but for an array of bytes.
Entries spearman_correlation(Context& context, Tables tables, Index min_periods);

}  // namespace sketchmul
