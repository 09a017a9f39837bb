#pragma once

#include "core/context.hpp"
#include "engine/worst_case.hpp"

namespace sketchmul {

/// Whether the matrix has contiguous rows or columns that are long enough for `multiply_by_vector`.
template <class T>
bool suits_vector_product(MatrixView<const T> a) {
  constexpr Index shortest = 64;
  return !a.empty() && (a.col_stride == 1 ? a.cols : a.row_stride == 1 ? a.rows : 0) >= shortest;
}

/// out = a·x, for columns `x` and `out`, from one read of `a`. The bits do not depend on the
/// threads.
template <class T>
RoundingCeiling multiply_by_vector(Context& context, ConstView<T> a, ConstView<T> x,
                                   MatrixView<T> out);

}  // namespace sketchmul
