#pragma once

#include "statistics/shared_sums.hpp"

namespace sketchmul {

struct ColumnPair {
  Index x = 0;
  Index y = 0;
};

/// The sums of some pairs, each around the means and at the scale of its own shared rows, so that
/// nothing cancels. It takes two passes, and `additions_by_slabs` additions.
std::vector<PairSums> direct_sums(Context& context, Tables tables,
                                  std::span<const ColumnPair> pairs);

}  // namespace sketchmul
