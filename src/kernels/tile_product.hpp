#pragma once

#include "core/range.hpp"

// Register-tiled products of blocks that fit in cache. "Padded" means that rows are contiguous and
// may be read to the end of their last cache line, as those of a Tile may.
namespace sketchmul {

enum class Update { assign, add, subtract };

/// c (=, +=, −=) a·b, for c with contiguous rows, any a and padded b.
template <class T>
void small_gemm(MatrixView<T> c, ConstView<T> a, ConstView<T> b, Update update);

/// c += a·bᵀ, for a and b padded with zeros. Faster than `small_gemm` when b has a handful of rows.
/// No lane sums more than `run` products before they are added to c.
template <class T>
void add_dots(MatrixView<T> c, ConstView<T> a, ConstView<T> b, Index run = 256);

/// Those two in float64, where the factor of type T comes from memory: it is fetched ahead, and
/// widened on its way to the registers.
template <class T>
void add_wide_tiles(MatrixView<double> c, ConstView<double> a, MatrixView<const T> b);
template <class T>
void add_wide_dots(MatrixView<double> c, MatrixView<const T> a, ConstView<double> b);

}  // namespace sketchmul
