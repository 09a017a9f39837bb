#pragma once

#include "statistics/shared_sums.hpp"

namespace sketchmul {

/// Pearson's correlation of the ranks, where ties get their average. Each pair of columns is ranked
/// among the rows that both have. It holds all the ranks in memory. Throws DataError at an
/// infinity.
Entries spearman_correlation(Context& context, Tables tables, Index min_periods);

}  // namespace sketchmul
