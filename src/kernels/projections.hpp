#pragma once

#include <cstdint>

#include "core/range.hpp"

// The fast sketches of a strip of columns. `rows` has contiguous rows; `sums` and `work` are views
// of Tiles of the same width.
namespace sketchmul {

/// An entry ±1 of a sparse sign matrix: twice its column, plus one if it is negative.
using SignedColumn = std::uint32_t;

/// Adds ±scale times each row to the rows of `sums` that its `per_row` entries name.
template <class T>
void scatter_rows(MatrixView<T> sums, ConstView<T> rows, const SignedColumn* entries, Index per_row,
                  T scale);

/// sums[t] += Σᵢ (−1)^popcount((first + i) & picks[t])·factors[i]·rows[i], by one Walsh–Hadamard
/// transform. work.rows is a power of two, and first to first + rows.rows crosses no multiple of
/// it.
template <class T>
void add_hadamard_rows(MatrixView<T> sums, ConstView<T> rows, Index first, const T* factors,
                       const std::uint64_t* picks, MatrixView<T> work);

}  // namespace sketchmul
