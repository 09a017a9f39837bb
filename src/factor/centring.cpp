#include "factor/centring.hpp"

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

}  // namespace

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

template <class T, class From>
PartlyCentred<T> centre_full_columns(const SparseMatrix<From>& matrix, std::vector<double> means) {
  std::vector<Index> counts(matrix.cols);
  for (const Index j : matrix.columns) ++counts[j];
  std::vector<Index> full;
  for (Index j = 0; j < matrix.cols; ++j) {
    if (2 * counts[j] > matrix.rows && means[j] != 0) full.push_back(j);
  }
  SparseMatrix<T> rows{matrix.rows, matrix.cols};
  rows.columns.reserve(matrix.columns.size());
  rows.values.reserve(matrix.values.size());
  const auto put = [&](Index column, double value) {
    rows.columns.push_back(column);
    rows.values.push_back(static_cast<T>(value));
  };
  for (Index i = 0; i < matrix.rows; ++i) {
    Index e = matrix.offsets[i];
    const Index end = matrix.offsets[i + 1];
    for (const Index j : full) {
      for (; e < end && matrix.columns[e] < j; ++e) put(matrix.columns[e], matrix.values[e]);
      put(j, (e < end && matrix.columns[e] == j ? matrix.values[e++] : From{0}) - means[j]);
    }
    for (; e < end; ++e) put(matrix.columns[e], matrix.values[e]);
    rows.offsets.push_back(std::ssize(rows.values));
  }
  for (const Index j : full) means[j] = 0;
  return {std::move(rows), std::move(means)};
}

template std::vector<double> column_means(Context&, const Source<float>&, std::span<const double>);
template std::vector<double> column_means(Context&, const Source<double>&, std::span<const double>);
template PartlyCentred<float> centre_full_columns(const SparseMatrix<float>&, std::vector<double>);
template PartlyCentred<double> centre_full_columns(const SparseMatrix<float>&, std::vector<double>);
template PartlyCentred<double> centre_full_columns(const SparseMatrix<double>&,
                                                   std::vector<double>);

}  // namespace sketchmul
