#include "pass/centring.hpp"

#include "core/compensated_sum.hpp"
#include "pass/reduce.hpp"

namespace sketchmul {
namespace {

double weight_of(std::span<const double> weights, Index row) {
  return weights.empty() ? 1 : weights[row];
}

/// sums += Σ weight·(row − origin), where `total` is the sum of the weights.
template <class T>
void add_sparse_rows(const SparseMatrix<T>& matrix, std::span<const double> weights, double total,
                     const T* origin, std::vector<double>& sums) {
  std::vector<double> present(matrix.cols);
  for (Index i = 0; i < matrix.rows; ++i) {
    const double weight = weight_of(weights, i);
    for (Index e = matrix.offsets[i]; e < matrix.offsets[i + 1]; ++e) {
      const Index j = matrix.columns[e];
      sums[j] += weight * (static_cast<double>(matrix.values[e]) - origin[j]);
      present[j] += weight;
    }
  }
  for (Index j = 0; j < matrix.cols; ++j) sums[j] -= (total - present[j]) * origin[j];
}

template <class T>
void add_dense_rows(Context& context, const Source<T>& source, std::span<const double> weights,
                    const T* origin, std::vector<double>& sums) {
  const Range terms{0, source.terms()};
  const Index block = terms_per_block<T>(source.width());
  std::vector<Tile<T>> scratch(context.threads());
  reduce_in_order(
      context, terms.pieces(block), [] { return std::vector<double>(); },
      [&](Index task, std::vector<double>& part, int worker) {
        const Range piece = terms.piece(task, block);
        const MatrixView<const T> rows = source.read(piece, scratch[worker]);
        part.assign(rows.cols, 0);
        for (Index i = 0; i < rows.rows; ++i) {
          const double weight = weight_of(weights, piece.first + i);
#pragma omp simd
          for (Index j = 0; j < rows.cols; ++j) {
            part[j] += weight * (static_cast<double>(rows(i, j)) - origin[j]);
          }
        }
      },
      [&](Index /*task*/, const std::vector<double>& part) {
        for (std::size_t j = 0; j < sums.size(); ++j) sums[j] += part[j];
      });
}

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
std::vector<double> column_means(Context& context, const Source<T>& source,
                                 std::span<const double> weights) {
  std::vector<double> means(source.width());
  if (source.terms() == 0 || means.empty()) return means;
  double total = 0;
  for (Index i = 0; i < source.terms(); ++i) total += weight_of(weights, i);
  const Index heaviest = std::max_element(weights.begin(), weights.end()) - weights.begin();
  Matrix<T> origin(1, source.width());
  source.gather({&heaviest, 1}, origin.view());
  context.stage("centring");
  if (source.sparse()) {
    add_sparse_rows(*source.sparse(), weights, total, origin.data(), means);
  } else {
    add_dense_rows(context, source, weights, origin.data(), means);
  }
  for (Index j = 0; j < source.width(); ++j) means[j] = origin(0, j) + means[j] / total;
  return means;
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

template <class T, class From>
PartlyCentred<T> centre_full_columns(const SparseMatrix<From>& matrix,
                                     const std::vector<double>& means) {
  ColumnMap<double> map(matrix.cols);
  std::copy(means.begin(), means.end(), map.shift());
  SparseCentring centring = plan_centring(column_counts(matrix).data(), matrix.rows, map.view());
  return {centre_sparse<T>(matrix, map.view(), centring), std::move(centring.means)};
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
template std::vector<double> column_means(Context&, const Source<float>&, std::span<const double>);
template std::vector<double> column_means(Context&, const Source<double>&, std::span<const double>);
template PartlyCentred<float> centre_full_columns(const SparseMatrix<float>&,
                                                  const std::vector<double>&);
template PartlyCentred<double> centre_full_columns(const SparseMatrix<float>&,
                                                   const std::vector<double>&);
template PartlyCentred<double> centre_full_columns(const SparseMatrix<double>&,
                                                   const std::vector<double>&);

}  // namespace sketchmul
