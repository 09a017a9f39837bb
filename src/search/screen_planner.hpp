#pragma once

#include "search/frame.hpp"
#include "search/row_order.hpp"

namespace sketchmul {

/// All that a dense search settles before it starts. None of it can change the answer.
template <class T>
struct Strategy {
  ScreenPlan plan;
  Frame<T> frame;
  RowOrder order;
  Matrix<float> directions;
};

/// Whether the search is so small, or one side so short, that planning could not pay.
template <class T>
bool is_too_small_to_plan(const Search<T>& search);

/// Tries each format and number of directions on a pilot of rows, and takes the cheapest.
template <class T>
Strategy<T> plan_screen(const Search<T>& search);

}  // namespace sketchmul
