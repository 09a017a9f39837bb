#include "source/centring.hpp"

#include "core/compensated_sum.hpp"

namespace sketchmul {
namespace {

template <class T>
std::vector<double> column_counts(const SparseMatrix<T>& matrix) {
  std::vector<double> counts(matrix.cols);
  for (const Index j : matrix.columns) ++counts[j];
  return counts;
}

template <class T>
double mapped_entry(MatrixView<const T> map, Index j, double x) {
  return (x - map(0, j)) * map(1, j) + map(2, j);
}

}  // namespace

template <class T>
void shift_to_mean(ColumnMap<T>& map, ConstView<T> rows) {
  if (rows.empty()) return;
  const std::vector<double> first(rows.row(0), rows.row(0) + rows.cols);
  const std::vector<double> scale(rows.cols, 1 / static_cast<double>(rows.rows));
  Matrix<double> totals = Matrix<double>::zeros(3, rows.cols);
  add_column_totals<T>(rows, first.data(), scale.data(),
                       {&totals(0, 0), &totals(1, 0), &totals(2, 0)});
  for (Index j = 0; j < rows.cols; ++j) map.shift()[j] = static_cast<T>(first[j] + totals(0, j));
}

template <class T>
ColumnMap<T> rough_centring(const Source<T>& source) {
  const std::vector<Index> terms = evenly_spaced(source.terms(), rough_centring_terms);
  Tile<T> rows(std::ssize(terms), source.width());
  source.gather(terms, rows.view());
  ColumnMap<T> map(source.width());
  shift_to_mean<T>(map, rows.view());
  return map;
}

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
  const std::vector<double> counts = column_counts(matrix);
  for (Index j = 0; j < matrix.cols; ++j) {
    const double zeros = static_cast<double>(matrix.rows) - counts[j];
    if (zeros > 0) add(j, 0, zeros);
    totals.sums[j] += sums[j].value();
    totals.squares[j] += squares[j].value();
  }
}

template <class T>
SparseCentring plan_centring(const double* counts, Index terms, MatrixView<const T> map) {
  SparseCentring centring{{}, std::vector<double>(map.cols)};
  for (Index j = 0; j < map.cols; ++j) {
    if (2 * counts[j] > static_cast<double>(terms) && mapped_entry(map, j, 0) != 0) {
      centring.full.push_back(j);
    } else {
      centring.means[j] = -mapped_entry(map, j, 0);
    }
  }
  return centring;
}

template <class T, class From, class Map>
SparseMatrix<T> centre_sparse(const SparseMatrix<From>& matrix, MatrixView<const Map> map,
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

template void shift_to_mean<float>(ColumnMap<float>&, ConstView<float>);
template void shift_to_mean<double>(ColumnMap<double>&, ConstView<double>);
template ColumnMap<float> rough_centring(const Source<float>&);
template ColumnMap<double> rough_centring(const Source<double>&);
template void sparse_column_totals(const SparseMatrix<float>&, const double*, const double*,
                                   ColumnTotals);
template void sparse_column_totals(const SparseMatrix<double>&, const double*, const double*,
                                   ColumnTotals);
template SparseCentring plan_centring(const double*, Index, MatrixView<const float>);
template SparseMatrix<float> centre_sparse<float>(const SparseMatrix<float>&,
                                                  MatrixView<const float>, const SparseCentring&);
template SparseCentring plan_centring(const double*, Index, MatrixView<const double>);
template SparseMatrix<double> centre_sparse<double>(const SparseMatrix<double>&,
                                                    MatrixView<const double>,
                                                    const SparseCentring&);

}  // namespace sketchmul
