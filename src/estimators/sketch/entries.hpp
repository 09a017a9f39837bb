#pragma once

#include <cstdint>
#include <vector>

#include "core/context.hpp"
#include "kernels/projections.hpp"
#include "sketchmul/sketch.hpp"
#include "source/source.hpp"

// What S is. Row k is made from stream k of the sketch's seed, whatever else is asked for.
namespace sketchmul {

/// The magnitude of the entries that are not zero; for a Gaussian sketch, their deviation.
double entry_scale(const Sketch& sketch);

/// The entries of some rows of a CountSketch or sparse sign matrix, row after row. The columns are
/// cut into as many runs as a row has entries, and each run gets one.
std::vector<SignedColumn> sparse_entries(Context& context, const Sketch& sketch, Range rows);

/// The transpose of the same rows, as a matrix.
template <class T>
SparseMatrix<T> sparse_transpose(Context& context, const Sketch& sketch, Range rows);

/// S[k, t] = factor(k)·(−1)^popcount(k & picks[t]). A pick is a uniform row of the Hadamard matrix
/// of order 2⁶⁴, and so of every smaller order: S does not depend on the height of the data.
std::vector<std::uint64_t> hadamard_picks(const Sketch& sketch);
template <class T>
std::vector<T> hadamard_factors(Context& context, const Sketch& sketch, Range rows);

/// Some rows of a Gaussian, sign or Hadamard matrix, made as they are read.
template <class T>
std::unique_ptr<Source<T>> dense_rows(const Sketch& sketch, Range rows);

}  // namespace sketchmul
