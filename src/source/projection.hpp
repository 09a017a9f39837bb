#pragma once

#include <span>
#include <vector>

#include "core/context.hpp"
#include "kernels/fused_pass.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// One side of a product: a source, and what happens to its columns as they are loaded.
template <class T>
struct Side {
  const Source<T>* source = nullptr;
  ColumnMap<T> map = {};
};

/// What one pass learns about a mapped side X, given directions V. Y′ is the other side's Y, or
/// this one's if it is alone.
template <class T>
struct SideProjection {
  Matrix<T> squared_norms;    ///< Of the rows of X, as one column.
  Matrix<T> coordinates;      ///< Y = X·Vᵀ, followed by a column of ones if sums were asked for.
  Matrix<double> moments;     ///< Y′ᵀX, whose last row is then the sums of the columns.
  double sum_of_squares = 0;  ///< ‖X‖²

  auto fields() { return std::tie(squared_norms, coordinates, moments, sum_of_squares); }
};

template <class T>
struct Projection {
  std::vector<SideProjection<T>> sides;
  Matrix<double> overlap;  ///< (the first side's Y)ᵀ·(the last side's Y)

  /// False after a NaN, an infinity or an overflow.
  bool finite() const;
};

/// The fused pass over one or two sides, each with as many directions. The result does not depend
/// on the number of threads.
template <class T>
Projection<T> project(Context& context, std::span<const Side<T>> sides,
                      std::span<const Basis<T>> bases, bool with_sums);

/// The same for one matrix in memory, unmapped and without sums.
template <class T>
Projection<T> project(Context& context, ConstView<T> rows, ConstView<T> directions);

}  // namespace sketchmul
