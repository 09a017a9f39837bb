#pragma once

#include "core/range.hpp"

namespace sketchmul {

/// The largest magnitude in a block with contiguous rows, or infinity unless all are whole numbers.
double largest_whole_number(MatrixView<const double> block);

}  // namespace sketchmul
