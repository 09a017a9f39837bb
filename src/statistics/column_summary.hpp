#pragma once

#include <vector>

#include "core/context.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// What one pass learns of the values that a column has. A NaN is a gap.
struct ColumnSummary {
  Index count = 0;
  double centre = 0;  ///< Near their mean.
  int exponent = 0;   ///< (x − centre)·2^exponent is at most about 1.
  bool constant = false;
};

/// Throws DataError at an infinity, and for a column whose differences overflow.
std::vector<ColumnSummary> summarise_columns(Context& context, const Source<double>& source);

/// Throws DataError that names the first infinity, if there is one. Gaps are let through.
void refuse_infinities(Context& context, const Source<double>& source);

}  // namespace sketchmul
