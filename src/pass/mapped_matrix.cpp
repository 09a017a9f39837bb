#include "pass/mapped_matrix.hpp"

#include "core/compress.hpp"
#include "kernels/blas.hpp"
#include "kernels/sparse_rows.hpp"
#include "kernels/sweeps.hpp"
#include "pass/reduce.hpp"

namespace sketchmul {
namespace {

// With fewer directions than this, a sparse row is faster one direction at a time than in vectors.
constexpr Index many_directions = 4;

template <class T>
std::vector<Range> dense_blocks(const Source<T>& source) {
  const Range all{0, source.terms()};
  const Index length = std::max<Index>(terms_per_block<T>(source.width()), 256);
  std::vector<Range> blocks(all.pieces(length));
  for (Index i = 0; i < std::ssize(blocks); ++i) blocks[i] = all.piece(i, length);
  return blocks;
}

/// Blocks with enough entries to pay for a sweep over their share of the moments.
template <class T>
std::vector<Range> sparse_blocks(const SparseMatrix<T>& matrix) {
  const Index least = std::max<Index>(12 * matrix.cols, 16384);
  std::vector<Range> blocks;
  for (Index first = 0, end = 1; end <= matrix.rows; ++end) {
    const Index work = matrix.offsets[end] - matrix.offsets[first] + end - first;
    if (work < least && end < matrix.rows) continue;
    blocks.push_back({first, end - first});
    first = end;
  }
  return blocks;
}

/// The sum of what part(task, result, worker) writes, in the order of the tasks.
template <class T>
Matrix<double> sum_parts(Context& context, Index count, Index rows, Index cols,
                         const std::function<void(Index, MatrixView<T>, int)>& part) {
  const SerialBlas serial;
  Matrix<double> total = Matrix<double>::zeros(rows, cols);
  reduce_in_order(
      context, count, [&] { return Matrix<T>(rows, cols); },
      [&](Index task, Matrix<T>& result, int worker) { part(task, result.view(), worker); },
      [&](Index /*task*/, const Matrix<T>& result) {
        add_to<T>(row_major(total.data(), 1, total.size()),
                  row_major(result.data(), 1, result.size()));
      });
  return total;
}

template <class T>
void add_row_times(T* to, const SparseMatrix<T>& matrix, Index i, MatrixView<const T> dense) {
  const Range entries{matrix.offsets[i], matrix.offsets[i + 1] - matrix.offsets[i]};
  if (entries.count == 0) return;
  if (dense.cols >= many_directions) return add_sparse_times_dense<T>(to, matrix, entries, dense);
  for (Index k = 0; k < dense.cols; ++k) {
    T sum = to[k];
    for (Index e = entries.first; e < entries.end(); ++e) {
      sum += matrix.values[e] * dense.row(matrix.columns[e])[k];
    }
    to[k] = sum;
  }
}

}  // namespace

template <class T>
MappedMatrix<T>::MappedMatrix(Side<T> side, Remainder remainder)
    : side_(std::move(side)),
      remainder_(std::move(remainder)),
      unmapped_(side_.map.only_shifts() &&
                std::count(side_.map.shift(), side_.map.shift() + source().width(), T{0}) ==
                    source().width()),
      blocks_(source().sparse() ? sparse_blocks(*source().sparse()) : dense_blocks(source())) {}

template <class T>
void MappedMatrix<T>::write(Range rows, MatrixView<T> to) const {
  Tile<T> scratch;
  if (!unmapped_) return load_mapped<T>(source().read(rows, scratch), side_.map.view(), to);
  load<T>(source().read(rows, scratch), to);
  for (Index i = 0; i < rows.count; ++i) {
    const double factor = root(rows.first + i);
    for (Index j = 0; j < std::ssize(remainder_.means); ++j) {
      to.row(i)[j] -= static_cast<T>(factor * remainder_.means[j]);
    }
  }
}

template <class T>
Sweep<T> MappedMatrix<T>::sweep(Context& context, ConstView<T> directions) const {
  if (!source().sparse()) {
    const Basis<T> basis(directions);
    Projection<T> found = project<T>(context, {&side_, 1}, {&basis, 1}, false);
    SideProjection<T>& side = found.sides.front();
    return {std::move(side.coordinates), std::move(side.moments), std::move(found.overlap),
            std::move(side.squared_norms)};
  }
  const Index count = directions.rows;
  const Index width = source().width();
  const Matrix<T> columns = with_offsets(directions);
  Matrix<T> y(source().terms(), count);
  transpose_blocks(context, count);
  // Each part is SᵀY, with YᵀY below it.
  const auto part = [&](Index task, MatrixView<T> result, int /*worker*/) {
    const MatrixView<T> block = y.view().row_range(blocks_[task].first, blocks_[task].count);
    sparse_coordinates(task, columns, y.view());
    sparse_moments(task, block, result.row_range(0, width));
    gemm<T>(result.row_range(width, count), block.transposed(), block);
  };
  const Matrix<double> sums =
      sum_parts<T>(context, std::ssize(blocks_), width + count, count, part);
  Matrix<double> moments = less_remainder(sums.view().row_range(0, width), y.view());
  return {std::move(y), std::move(moments), Matrix<double>(sums.view().row_range(width, count))};
}

template <class T>
Matrix<T> MappedMatrix<T>::coordinates(Context& context, ConstView<T> directions) const {
  const SerialBlas serial;
  const Matrix<T> columns = source().sparse() ? with_offsets(directions) : Matrix<T>();
  Matrix<T> y(source().terms(), directions.rows);
  std::vector<Tile<T>> scratch(context.threads());
  std::vector<Tile<T>> tiles(context.threads());
  context.for_each(std::ssize(blocks_), [&](Index task, int worker) {
    if (source().sparse()) return sparse_coordinates(task, columns, y.view());
    const Range rows = blocks_[task];
    gemm<T>(y.view().row_range(rows.first, rows.count),
            dense_block(rows, scratch[worker], tiles[worker]), directions.transposed());
  });
  return y;
}

template <class T>
Matrix<double> MappedMatrix<T>::moments(Context& context, ConstView<T> y) const {
  const Index blocks = std::ssize(blocks_);
  const auto rows_of = [&](Index task) {
    return y.row_range(blocks_[task].first, blocks_[task].count);
  };
  if (source().sparse()) {
    transpose_blocks(context, y.cols);
    const auto part = [&](Index task, MatrixView<T> result, int /*worker*/) {
      sparse_moments(task, rows_of(task), result);
    };
    return less_remainder(sum_parts<T>(context, blocks, source().width(), y.cols, part).view(), y);
  }
  std::vector<Tile<T>> scratch(context.threads());
  std::vector<Tile<T>> tiles(context.threads());
  const auto part = [&](Index task, MatrixView<T> result, int worker) {
    gemm<T>(result, rows_of(task).transposed(),
            dense_block(blocks_[task], scratch[worker], tiles[worker]));
  };
  return sum_parts<T>(context, blocks, y.cols, source().width(), part);
}

template <class T>
MatrixView<const T> MappedMatrix<T>::dense_block(Range rows, Tile<T>& scratch,
                                                 Tile<T>& tile) const {
  const MatrixView<const T> block = source().read(rows, scratch);
  if (unmapped_) return block;
  tile.reserve(block.rows, block.cols);
  load_mapped<T>(block, side_.map.view(), tile.top(block.rows));
  return tile.top(block.rows);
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
void MappedMatrix<T>::sparse_coordinates(Index block, const Matrix<T>& columns,
                                         MatrixView<T> y) const {
  const SparseMatrix<T>& matrix = *source().sparse();
  const T* const offsets = columns.view().row(matrix.cols);
  for (Index i = blocks_[block].first; i < blocks_[block].end(); ++i) {
    const auto factor = static_cast<T>(root(i));
    T* const row = y.row(i);
    for (Index k = 0; k < y.cols; ++k) row[k] = factor * offsets[k];
    add_row_times(row, matrix, i, columns.view());
  }
}

/// SᵀY for one block of the sparse source S, and that block's Y.
template <class T>
void MappedMatrix<T>::sparse_moments(Index block, MatrixView<const T> y, MatrixView<T> to) const {
  std::fill_n(to.data, to.rows * to.cols, T{0});
  if (y.cols >= many_directions) {
    for (Index j = 0; j < to.rows; ++j) add_row_times(to.row(j), transposes_[block], j, y);
    return;
  }
  const SparseMatrix<T>& matrix = *source().sparse();
  const Index* const offsets = matrix.offsets.data() + blocks_[block].first;
  for (Index k = 0; k < y.cols; ++k) {
    for (Index i = 0; i < y.rows; ++i) {
      const T factor = y(i, k);
      for (Index e = offsets[i]; e < offsets[i + 1]; ++e) {
        to.row(matrix.columns[e])[k] += factor * matrix.values[e];
      }
    }
  }
}

template <class T>
void MappedMatrix<T>::transpose_blocks(Context& context, Index directions) const {
  if (directions < many_directions || !transposes_.empty()) return;
  std::vector<SparseMatrix<T>> transposes(blocks_.size());
  context.for_each(std::ssize(blocks_), [&](Index task, int /*worker*/) {
    transposes[task] = transpose_rows(*source().sparse(), blocks_[task]);
  });
  transposes_ = std::move(transposes);
}

/// YᵀX from SᵀY.
template <class T>
Matrix<double> MappedMatrix<T>::less_remainder(MatrixView<const double> stored,
                                               MatrixView<const T> y) const {
  Matrix<double> moments(y.cols, stored.rows);
  load<double>(stored.transposed(), moments.view());
  if (remainder_.means.empty()) return moments;
  Matrix<double> sums = Matrix<double>::zeros(y.cols, 1);
  if (remainder_.roots.empty() && y.cols >= many_directions) {
    add_column_sums<T>(sums.data(), y);
  } else {
    for (Index k = 0; k < y.cols; ++k) {
      double sum = 0;
      for (Index i = 0; i < y.rows; ++i) sum += root(i) * y(i, k);
      sums(k, 0) = sum;
    }
  }
  gemm<double>(moments.view(), sums.view(), row_major(remainder_.means.data(), 1, stored.rows), -1,
               1);
  return moments;
}

template class MappedMatrix<float>;
template class MappedMatrix<double>;

}  // namespace sketchmul
