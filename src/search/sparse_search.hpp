#pragma once

#include "search/query.hpp"

namespace sketchmul {

/// Like `search_dense`, in time that follows the products of nonzeros. `density` is the share of
/// entries that are not zero, on a side that is not held as a sparse matrix.
template <class T>
void search_sparse(Search<T>& search, double density);

}  // namespace sketchmul
