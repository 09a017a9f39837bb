#pragma once

#include "core/range.hpp"
#include "sketchmul/operand.hpp"

// What happens to rows as a View reads them.
namespace sketchmul {

/// Converts aligned numbers with any strides, into contiguous rows.
template <class T>
void convert(const AnyView& from, MatrixView<T> to);

/// For each column, x ↦ ((x − mean) − correction)·scale.
struct WideMap {
  const double* means;
  const double* corrections;
  const double* scales;
};

/// to = root·(the mapped row), in float64 and rounded once, for contiguous rows. Null `roots` are
/// ones. A row whose root is zero gives zeros however far it is from the means, but keeps its NaNs.
template <class T, class From>
void weigh_rows(MatrixView<const From> from, WideMap map, const double* roots, MatrixView<T> to);

}  // namespace sketchmul
