#pragma once

#include "io/array.hpp"
#include "source/source.hpp"

// Sources that hold only the block that is asked for. Terms are rows, or columns if `by_columns`.
// They watch their file: if it changes, the next loop of a Context to end throws IoError.
namespace sketchmul::io {

template <class T>
std::unique_ptr<Source<T>> stream_dense(const Array& array, bool by_columns, SourceName name);

/// Unless the entries are already grouped by term, they are first sorted into a spool, in at most
/// about `memory` bytes.
template <class T>
std::unique_ptr<Source<T>> stream_sparse(Context& context, const SparseArrays& arrays,
                                         bool by_columns, Index memory, SourceName name);

/// What check_structure does, a block at a time.
void check_stored_structure(Context& context, const SparseArrays& arrays);

}  // namespace sketchmul::io
