#pragma once

#include "steps/summation.hpp"

// Products of arrays whose time is mostly that of reading them, since one side is narrow. They are
// taken in blocks that stay in cache, where the lengths that bound the rounding cost little.
namespace sketchmul {

/// A side of at most this width does too little arithmetic to hide anything else.
constexpr Index thin_width = 32;

template <class T>
bool is_thin(const Problem<T>& problem);

/// The most roundings of a term in `sum_thin`.
template <class T>
Index thin_depth(const Problem<T>& problem);

struct ThinSum {
  TermTotals totals;
  std::optional<double> norm;  ///< Of the result, if it is final and its squares are in range.
};

/// Does what SumTerms does in the working precision, with bits that do not depend on the threads.
/// Nothing if the squares of a side are zero or leave the range: `out` has then been written.
template <class T>
std::optional<ThinSum> sum_thin(Context& context, const Problem<T>& problem, MatrixView<T> out);

}  // namespace sketchmul
