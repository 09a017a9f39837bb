#include "product/sparse_columns.hpp"

#include <cmath>

#include "core/compensated_sum.hpp"

namespace sketchmul {
namespace {

template <class T>
std::vector<Index> column_counts(const SparseMatrix<T>& matrix) {
  std::vector<Index> counts(matrix.cols);
  for (const Index j : matrix.columns) ++counts[j];
  return counts;
}

template <class T>
double mapped_entry(MatrixView<const T> map, Index j, double x) {
  return (x - map(0, j)) * map(1, j) + map(2, j);
}

}  // namespace

template <class T>
void sparse_column_totals(const SparseMatrix<T>& matrix, const double* origin, const double* scale,
                          ColumnTotals totals) {
  std::vector<CompensatedSum> sums(matrix.cols);
  std::vector<CompensatedSum> squares(matrix.cols);
  const auto add = [&](Index j, double value, double repeats) {
    const double d = (value - origin[j]) * scale[j];
    sums[j].add(repeats * d);
    squares[j].add(repeats * d * d);
    totals.largest[j] = std::max(totals.largest[j], std::abs(d));
  };
  for (std::size_t e = 0; e < matrix.values.size(); ++e)
    add(matrix.columns[e], matrix.values[e], 1);
  const std::vector<Index> counts = column_counts(matrix);
  for (Index j = 0; j < matrix.cols; ++j) {
    if (counts[j] < matrix.rows) add(j, 0, static_cast<double>(matrix.rows - counts[j]));
    totals.sums[j] += sums[j].value();
    totals.squares[j] += squares[j].value();
  }
}

template <class T>
SparseCentring plan_centring(const double* counts, Index terms, MatrixView<const T> map) {
  SparseCentring centring{{}, std::vector<double>(map.cols)};
  for (Index j = 0; j < map.cols; ++j) {
    if (2 * counts[j] > static_cast<double>(terms)) {
      centring.full.push_back(j);
    } else {
      centring.means[j] = -mapped_entry(map, j, 0);
    }
  }
  return centring;
}

template <class T>
SparseMatrix<T> centre_sparse(const SparseMatrix<T>& matrix, MatrixView<const T> map,
                              const SparseCentring& centring) {
  std::vector<Index> full = centring.full;
  const Index most_entries = std::ssize(matrix.values) + std::ssize(full) * matrix.rows;
  full.push_back(matrix.cols);
  SparseMatrix<T> out{matrix.rows, matrix.cols};
  out.columns.reserve(most_entries);
  out.values.reserve(most_entries);
  const auto put = [&](Index j, double value) {
    out.columns.push_back(j);
    out.values.push_back(static_cast<T>(value));
  };
  for (Index i = 0; i < matrix.rows; ++i) {
    Index e = matrix.offsets[i];
    const Index end = matrix.offsets[i + 1];
    for (const Index j : full) {
      for (; e < end && matrix.columns[e] < j; ++e) {
        put(matrix.columns[e], matrix.values[e] * map(1, matrix.columns[e]));
      }
      if (j < matrix.cols)
        put(j, mapped_entry(map, j, e < end && matrix.columns[e] == j ? matrix.values[e++] : 0));
    }
    out.offsets.push_back(std::ssize(out.values));
  }
  return out;
}

template void sparse_column_totals(const SparseMatrix<float>&, const double*, const double*,
                                   ColumnTotals);
template void sparse_column_totals(const SparseMatrix<double>&, const double*, const double*,
                                   ColumnTotals);
template SparseCentring plan_centring(const double*, Index, MatrixView<const float>);
template SparseMatrix<float> centre_sparse(const SparseMatrix<float>&, MatrixView<const float>,
                                           const SparseCentring&);
template SparseCentring plan_centring(const double*, Index, MatrixView<const double>);
template SparseMatrix<double> centre_sparse(const SparseMatrix<double>&, MatrixView<const double>,
                                            const SparseCentring&);

}  // namespace sketchmul
