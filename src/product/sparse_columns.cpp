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
SparseSplit<T> split_means(const SparseMatrix<T>& matrix, MatrixView<const T> map) {
  const auto mapped = [&](Index j, double x) { return (x - map(0, j)) * map(1, j) + map(2, j); };
  const std::vector<Index> counts = column_counts(matrix);
  SparseSplit<T> split{{matrix.rows, matrix.cols}, std::vector<double>(matrix.cols)};
  std::vector<Index> full;
  auto entries = std::ssize(matrix.values);
  for (Index j = 0; j < matrix.cols; ++j) {
    if (2 * counts[j] > matrix.rows) {
      full.push_back(j);
      entries += matrix.rows - counts[j];
    } else {
      split.means[j] = -mapped(j, 0);
    }
  }
  full.push_back(matrix.cols);
  SparseMatrix<T>& out = split.matrix;
  out.columns.reserve(entries);
  out.values.reserve(entries);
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
        put(j, mapped(j, e < end && matrix.columns[e] == j ? matrix.values[e++] : 0));
    }
    out.offsets.push_back(std::ssize(out.values));
  }
  return split;
}

template void sparse_column_totals(const SparseMatrix<float>&, const double*, const double*,
                                   ColumnTotals);
template void sparse_column_totals(const SparseMatrix<double>&, const double*, const double*,
                                   ColumnTotals);
template SparseSplit<float> split_means(const SparseMatrix<float>&, MatrixView<const float>);
template SparseSplit<double> split_means(const SparseMatrix<double>&, MatrixView<const double>);

}  // namespace sketchmul
