#pragma once

#include <vector>

#include "core/range.hpp"

// Small factorisations, on the calling thread. Input must be finite.
namespace sketchmul {

/// Replaces the rows, no more of them than columns, by orthonormal ones such that the first j span
/// at least what the first j did. The view must have contiguous rows.
template <class T>
void orthonormalize_rows(MatrixView<T> rows);

struct Eigensystem {
  std::vector<double> values;  ///< Largest first.
  Matrix<double> vectors;      ///< One in each row.
};

/// Reads the upper triangle of a symmetric matrix.
Eigensystem symmetric_eigensystem(MatrixView<const double> matrix);

}  // namespace sketchmul
