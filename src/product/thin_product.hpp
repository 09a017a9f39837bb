#pragma once

#include "steps/summation.hpp"

// Products of arrays whose time is mostly that of reading them, since one side is narrow. They are
// taken in blocks that stay in cache, where the lengths that bound the rounding cost little.
namespace sketchmul {

struct ThinSum {
  TermTotals totals;
  std::optional<Estimate> estimate;  ///< If the result needs nothing more.
};

/// Does what SumTerms does, with bits that do not depend on the threads. Nothing for any other
/// problem, or if the squares of a side are zero or leave the range: `out` has then been written.
template <class T>
std::optional<ThinSum> sum_thin(Call& call, const Problem<T>& problem, MatrixView<T> out);

}  // namespace sketchmul
