#pragma once

#include <span>
#include <vector>

#include "core/context.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"
#include "source/source.hpp"

// The means of columns, and subtracting them without losing digits or filling in a sparse matrix.
namespace sketchmul {

/// At most `most` of the numbers below `count`, at equal distances.
inline std::vector<Index> evenly_spaced(Index count, Index most) {
  std::vector<Index> chosen(std::min(count, most));
  for (Index i = 0; i < std::ssize(chosen); ++i) chosen[i] = i * count / std::ssize(chosen);
  return chosen;
}

/// So many terms give a shift within an eighth of a deviation of the mean.
constexpr Index rough_centring_terms = 64;

/// Sets the shift to the mean of the rows. A constant column is shifted to exactly zero.
template <class T>
void shift_to_mean(ColumnMap<T>& map, ConstView<T> rows);

/// A map that shifts by the mean of some evenly spaced terms.
template <class T>
ColumnMap<T> rough_centring(const Source<T>& source);

/// What add_column_totals would find, with the zeros of each column counted in one go.
template <class T>
void sparse_column_totals(const SparseMatrix<T>& matrix, const double* origin, const double* scale,
                          ColumnTotals totals);

/// How a sparse matrix takes a map to zero mean. A column that is at most half full has a mean no
/// larger than its deviation, so that subtracting the mean from a product later costs one bit at
/// most. The other columns are centred at once, which less than doubles their entries.
struct SparseCentring {
  std::vector<Index> full;    ///< Those others, ascending.
  std::vector<double> means;  ///< What is left to subtract from every row. Empty for a dense side.

  auto fields() { return std::tie(full, means); }
};

/// From the nonzeros in each column.
template <class T>
SparseCentring plan_centring(const double* counts, Index terms, MatrixView<const T> map);

/// The mapped matrix, but for the means that are left.
template <class T, class From, class Map>
SparseMatrix<T> centre_sparse(const SparseMatrix<From>& matrix, MatrixView<const Map> map,
                              const SparseCentring& centring);

}  // namespace sketchmul
