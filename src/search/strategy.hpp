#pragma once

#include "search/frame.hpp"
#include "search/row_order.hpp"

namespace sketchmul {

/// All that a dense search settles before it starts. None of it can change the answer.
template <class T>
struct Strategy {
  ScreenPlan plan;
  Frame<T> frame;
  RowOrder order = {};
  /// Both have a spectral norm of at most one, and a direction in each row.
  Matrix<float> directions = {};  ///< The plan's.
  Matrix<float> axes = {};        ///< Of the boxes.
};

}  // namespace sketchmul
