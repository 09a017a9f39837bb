#pragma once

#include "io/reader.hpp"

// SciPy's other sparse layouts, as coordinates.
namespace sketchmul::io {

/// BSR: `blocks` holds compressed rows whose values are small dense matrices.
SparseArrays expand_blocks(const SparseArrays& blocks, const Request& request);

/// DIA: row d of `data` is the diagonal `offsets[d]`, indexed by column.
SparseArrays expand_diagonals(Index rows, Index cols, const Array& offsets, const Array& data,
                              const Request& request);

}  // namespace sketchmul::io
