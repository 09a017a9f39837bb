#include "source/mapped_matrix.hpp"

#include "core/compress.hpp"
#include "kernels/blas.hpp"
#include "kernels/sparse_rows.hpp"
#include "kernels/sweeps.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

// These figures are choices. With fewer directions than this, reading a sparse X is the limit.
constexpr Index many_for_sparse = 4;
// BLAS is faster than the fused pass for one direction, and for fewer columns than this.
constexpr Index least_fused_width = 12;
// A dense block is read twice from the second-level cache.
constexpr Index cached_block_bytes = Index{512} << 10U;
// With many directions, it is long enough to repay packing them, and short enough to cancel.
constexpr Index rows_per_direction = 8;
constexpr Index most_products_per_block = Index{1} << 32U;
// A sparse block has enough entries to pay for a sweep over its share of the moments.
constexpr Index entries_per_column = 12;
constexpr Index least_block_entries = 16384;

template <class T>
void add_row_times(T* to, const SparseMatrix<T>& matrix, Index i, MatrixView<const T> dense) {
  const Range entries{matrix.offsets[i], matrix.offsets[i + 1] - matrix.offsets[i]};
  if (entries.count > 0) add_sparse_times_dense<T>(to, matrix, entries, dense);
}

}  // namespace

/// Those of a sparse source do not depend on the directions.
template <class T>
std::vector<Range> MappedMatrix<T>::blocks(Index directions) const {
  const Range all{0, source_.terms()};
  const Index width = std::max<Index>(source_.width(), 1);
  std::vector<Range> found;
  if (const SparseMatrix<T>* matrix = source_.sparse()) {
    const Index least = std::max(entries_per_column * width, least_block_entries);
    for (Index first = 0, end = 1; end <= all.count; ++end) {
      const Index work = matrix->offsets[end] - matrix->offsets[first] + end - first;
      if (work < least && end < all.count) continue;
      found.push_back({first, end - first});
      first = end;
    }
    return found;
  }
  const Index length = std::max(
      terms_per_block<T>(width, cached_block_bytes),
      std::min(rows_per_direction * directions, most_products_per_block / (width * directions)));
  for (Index i = 0; i < all.pieces(length); ++i) found.push_back(all.piece(i, length));
  return found;
}

template <class T>
Sweep<T> MappedMatrix<T>::sweep(Context& context, ConstView<T> directions, Matrix<T> start) const {
  const SparseMatrix<T>* const sparse = source_.sparse();
  const bool from_zero = start.size() == 0;
  const bool projects = !directions.empty();
  if (!sparse && from_zero && directions.rows > 1 && directions.cols >= least_fused_width) {
    const Basis<T> basis(directions);
    Projection<T> found = project<T>(context, {&fused_, 1}, {&basis, 1}, false);
    SideProjection<T>& side = found.sides.front();
    return {std::move(side.coordinates), std::move(side.moments), std::move(found.overlap),
            std::move(side.squared_norms)};
  }
  const SerialBlas serial;
  Matrix<T> y = from_zero ? Matrix<T>(source_.terms(), directions.rows) : std::move(start);
  const Index count = y.cols();
  const Index width = source_.width();
  const std::vector<Range> parts = blocks(count);
  const Matrix<T> columns = sparse && projects ? with_offsets(directions) : Matrix<T>();
  transposes_.resize(sparse ? parts.size() : 0);
  std::vector<Tile<T>> scratch(context.threads());

  // The sums are XᵀY, and below it YᵀY.
  const auto sum_block = [&](Index task, Matrix<T>& sums, int worker) {
    const Range rows = parts[task];
    const MatrixView<T> block = y.view().row_range(rows.first, rows.count);
    const MatrixView<T> moments = sums.view().row_range(0, width);
    if (from_zero) std::fill_n(block.data, rows.count * count, T{0});
    std::fill_n(moments.data, width * count, T{0});
    if (!sparse) {
      const MatrixView<const T> x = source_.read(rows, scratch[worker]);
      if (projects) gemm<T>(block, x, directions.transposed(), 1, 1);
      gemm<T>(moments, x.transposed(), block, 1, 1);
    } else if (projects && count < many_for_sparse) {
      sweep_by_entries(rows, columns, block, moments);
    } else {
      if (projects) add_sparse_coordinates(rows, columns, block);
      if (transposes_[task].rows == 0) transposes_[task] = transpose_rows(sparse->view(), rows);
      for (Index j = 0; j < width; ++j)
        add_row_times<T>(moments.row(j), transposes_[task], j, block);
    }
    gemm<T>(sums.view().row_range(width, count), block.transposed(), block);
  };
  Matrix<double> total = Matrix<double>::zeros(width + count, count);
  reduce_in_order(
      context, std::ssize(parts), [&] { return Matrix<T>(width + count, count); }, sum_block,
      [&](Index /*task*/, const Matrix<T>& sums) {
        add_to<T>(row_major(total.data(), 1, total.size()), row_major(sums.data(), 1, sums.size()));
      });
  Matrix<double> moments = less_remainder(total.view().row_range(0, width), y.view());
  return {std::move(y), std::move(moments), Matrix<double>(total.view().row_range(width, count))};
}

template <class T>
void MappedMatrix<T>::for_each_product(
    Context& context, ConstView<T> directions,
    const std::function<void(Range, MatrixView<T>)>& visit) const {
  if (directions.empty()) return;
  const SerialBlas serial;
  const Matrix<T> columns = source_.sparse() ? with_offsets(directions) : Matrix<T>();
  const std::vector<Range> parts = blocks(directions.rows);
  std::vector<Tile<T>> scratch(context.threads());
  std::vector<Tile<T>> products(context.threads());
  context.for_each(std::ssize(parts), [&](Index task, int worker) {
    const Range rows = parts[task];
    products[worker].reserve(rows.count, directions.rows);
    const MatrixView<T> y = products[worker].top(rows.count);
    if (source_.sparse()) {
      products[worker].clear();
      add_sparse_coordinates(rows, columns, y);
    } else {
      gemm<T>(y, source_.read(rows, scratch[worker]), directions.transposed());
    }
    visit(rows, y);
  });
}

/// Vᵀ, and below it the row −meansᵀVᵀ, a multiple of which each row of Y starts from.
template <class T>
Matrix<T> MappedMatrix<T>::with_offsets(MatrixView<const T> directions) const {
  const Index width = directions.cols;
  Matrix<T> columns = Matrix<T>::zeros(width + 1, directions.rows);
  load<T>(directions.transposed(), columns.view().row_range(0, width));
  if (remainder_.means.empty()) return columns;
  const Matrix<T> means(row_major(remainder_.means.data(), 1, width));
  gemm<T>(columns.view().row_range(width, 1), means.view(), directions.transposed(), -1);
  return columns;
}

template <class T>
void MappedMatrix<T>::add_sparse_coordinates(Range rows, const Matrix<T>& columns,
                                             MatrixView<T> y) const {
  const SparseMatrix<T>& matrix = *source_.sparse();
  const T* const offsets = columns.view().row(matrix.cols);
  for (Index i = 0; i < y.rows; ++i) {
    const auto factor = static_cast<T>(root(rows.first + i));
    T* const row = y.row(i);
    for (Index k = 0; k < y.cols; ++k) row[k] += factor * offsets[k];
    add_row_times(row, matrix, rows.first + i, columns.view());
  }
}

/// For some rows of the sparse source S: y += X·Vᵀ, then moments += Sᵀy. It needs no transpose.
template <class T>
void MappedMatrix<T>::sweep_by_entries(Range rows, const Matrix<T>& columns, MatrixView<T> y,
                                       MatrixView<T> moments) const {
  const SparseMatrix<T>& matrix = *source_.sparse();
  const Index step = y.cols;
  for (Index k = 0; k < step; ++k) {
    const T* const direction = columns.data() + k;
    T* const sums = moments.data + k;
    for (Index i = 0; i < y.rows; ++i) {
      const Index begin = matrix.offsets[rows.first + i];
      const Index end = matrix.offsets[rows.first + i + 1];
      T sum = y(i, k) + static_cast<T>(root(rows.first + i)) * direction[matrix.cols * step];
      for (Index e = begin; e < end; ++e)
        sum += matrix.values[e] * direction[matrix.columns[e] * step];
      for (Index e = begin; e < end; ++e) sums[matrix.columns[e] * step] += matrix.values[e] * sum;
      y(i, k) = sum;
    }
  }
}

/// YᵀX from SᵀY, where S is X but for its remainder.
template <class T>
Matrix<double> MappedMatrix<T>::less_remainder(MatrixView<const double> stored,
                                               MatrixView<const T> y) const {
  Matrix<double> moments(y.cols, stored.rows);
  load<double>(stored.transposed(), moments.view());
  if (remainder_.means.empty()) return moments;
  Matrix<double> sums = Matrix<double>::zeros(y.cols, 1);
  for (Index i = 0; i < y.rows; ++i) {
#pragma omp simd
    for (Index k = 0; k < y.cols; ++k) sums.data()[k] += root(i) * y.row(i)[k];
  }
  gemm<double>(moments.view(), sums.view(), row_major(remainder_.means.data(), 1, stored.rows), -1,
               1);
  return moments;
}

SKETCHMUL_INSTANTIATE_TYPE(class MappedMatrix);

}  // namespace sketchmul
