#pragma once

#include <span>
#include <vector>

#include "core/context.hpp"
#include "pass/source.hpp"

namespace sketchmul {

/// The mean of each column, weighted unless `weights` is empty. That of a constant column is exact.
template <class T>
std::vector<double> column_means(Context& context, const Source<T>& source,
                                 std::span<const double> weights);

/// A sparse matrix, centred as far as that keeps it sparse: rows − 1·remainingᵀ is fully centred.
template <class T>
struct PartlyCentred {
  SparseMatrix<T> rows;
  std::vector<double> remaining;
};

/// Subtracts the means from the columns that are more than half full. Only those can have a mean
/// above their spread, which would cancel if it were left for later.
template <class T, class From>
PartlyCentred<T> centre_full_columns(const SparseMatrix<From>& matrix, std::vector<double> means);

}  // namespace sketchmul
