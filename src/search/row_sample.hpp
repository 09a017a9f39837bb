#pragma once

#include "core/context.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// One row at random from each of `count` equal stretches, in ascending order.
std::vector<Index> spread_rows(Index rows, Index count, std::uint64_t seed, std::uint64_t stream);

/// Some rows of a source, held in memory as a source of their own. Sparse rows stay sparse.
template <class T>
std::unique_ptr<Source<T>> take_rows(Context& context, const Source<T>& source,
                                     std::span<const Index> rows);

/// How many rows `take_rows` may hold within a share of the source's workspace, and at least one.
template <class T>
Index rows_that_fit(const Source<T>& source, double share);

}  // namespace sketchmul
