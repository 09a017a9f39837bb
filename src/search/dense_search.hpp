#pragma once

#include "search/query.hpp"

namespace sketchmul {

/// Offers the search's lists every pair that could enter them. There is at least one pair.
template <class T>
void search_dense(Search<T>& search);

}  // namespace sketchmul
