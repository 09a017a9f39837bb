#pragma once

#include "search/strategy.hpp"

namespace sketchmul {

/// Whether the search is so small, or one side so short, that planning could not pay.
template <class T>
bool is_too_small_to_plan(const Search<T>& search);

/// Tries each format and number of directions on a pilot of rows, and takes the cheapest.
template <class T>
Strategy<T> plan_screen(const Search<T>& search);

}  // namespace sketchmul
