#pragma once

#include "search/query.hpp"

namespace sketchmul {

/// Fills the search's lists, by whichever way suits its input. They are not yet in order. Throws
/// DataError for a value or a score that is not finite, and TooManyPairs.
template <class T>
void run_search(Search<T>& search);

}  // namespace sketchmul
