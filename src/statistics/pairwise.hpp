#pragma once

#include "statistics/shared_sums.hpp"

namespace sketchmul {

/// The covariance or Pearson's correlation of each pair of columns, over the rows that both have.
/// It holds a slab of rows at a time. Throws DataError at an infinity.
Entries pairwise_statistic(Context& context, Tables tables, const Statistic& statistic);

}  // namespace sketchmul
