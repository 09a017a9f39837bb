#include "source/mapped_matrix.hpp"

#include "core/compress.hpp"
#include "kernels/blas.hpp"
#include "kernels/sparse_rows.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/tile_product.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

// With fewer directions than these, reading X is the limit, and narrow kernels keep up with it.
constexpr Index many_for_dense = 12;
constexpr Index many_for_sparse = 4;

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
  if (entries.count > 0) add_sparse_times_dense<T>(to, matrix, entries, dense);
}

/// y += X·Vᵀ, then moments += yᵀX. The kernels read whole cache lines, so only the columns that do
/// not fill one are copied, unless the rows are not contiguous.
template <class T>
void sweep_tile(MatrixView<const T> x, const Tile<T>& directions, MatrixView<T> y,
                MatrixView<T> moments, Tile<T>& ragged) {
  const Index whole = x.col_stride == 1 ? x.cols / Tile<T>::line * Tile<T>::line : 0;
  ragged.reserve(x.rows, x.cols - whole);
  if (whole < x.cols) load<T>(x.block(0, whole, x.rows, x.cols - whole), ragged.top(x.rows));
  const std::pair<Index, MatrixView<const T>> parts[] = {{0, x.block(0, 0, x.rows, whole)},
                                                         {whole, ragged.top(x.rows)}};
  for (const auto& [first, part] : parts) {
    if (!part.empty()) add_dots<T>(y, part, directions.view().block(0, first, y.cols, part.cols));
  }
  for (const auto& [first, part] : parts) {
    if (part.empty()) continue;
    small_gemm<T>(moments.block(0, first, y.cols, part.cols), y.transposed(), part, Update::add);
  }
}

}  // namespace

template <class T>
MappedMatrix<T>::MappedMatrix(Side<T> side)
    : side_(std::move(side)),
      remainder_(source().remainder()),
      unmapped_(side_.map.only_shifts() &&
                std::count(side_.map.shift(), side_.map.shift() + source().width(), T{0}) ==
                    source().width()),
      blocks_(source().sparse() ? sparse_blocks(*source().sparse()) : dense_blocks(source())) {}

template <class T>
void MappedMatrix<T>::write(Range rows, MatrixView<T> to) const {
  Tile<T> scratch;
  if (!unmapped_) return load_mapped<T>(source().read(rows, scratch), side_.map.view(), to);
  load<T>(source().read(rows, scratch), to);
}

template <class T>
Sweep<T> MappedMatrix<T>::sweep(Context& context, ConstView<T> directions,
                                ConstView<T> start) const {
  const Index count = directions.rows;
  const Index width = source().width();
  const bool sparse = source().sparse() != nullptr;
  if (!sparse && count >= many_for_dense && start.empty()) {
    const Basis<T> basis(directions);
    Projection<T> found = project<T>(context, {&side_, 1}, {&basis, 1}, false);
    SideProjection<T>& side = found.sides.front();
    return {std::move(side.coordinates), std::move(side.moments), std::move(found.overlap),
            std::move(side.squared_norms)};
  }
  if (sparse && count >= many_for_sparse) transpose_blocks(context);
  const Matrix<T> columns = sparse ? with_offsets(directions) : Matrix<T>();
  const Tile<T> padded = sparse ? Tile<T>() : Tile<T>(directions);
  Matrix<T> y(source().terms(), count);
  std::vector<Workspace> workspaces(context.threads());
  // Each part holds the moments, transposed if X is sparse, and then YᵀY.
  const auto part = [&](Index task, MatrixView<T> result, int worker) {
    const Range rows = blocks_[task];
    const MatrixView<T> block = y.view().row_range(rows.first, rows.count);
    std::fill_n(block.data, rows.count * count, T{0});
    if (!start.empty()) copy(start.row_range(rows.first, rows.count), block);
    std::fill_n(result.data, width * count, T{0});
    if (sparse) {
      sweep_sparse(task, columns, block, result.row_range(0, width));
    } else {
      sweep_dense(rows, padded, block, row_major(result.data, count, width), workspaces[worker]);
    }
    gemm<T>(result.row_range(width, count), block.transposed(), block);
  };
  const Matrix<double> sums =
      sum_parts<T>(context, std::ssize(blocks_), width + count, count, part);
  Matrix<double> moments = sparse ? less_remainder(sums.view().row_range(0, width), y.view())
                                  : Matrix<double>(row_major(sums.data(), count, width));
  return {std::move(y), std::move(moments), Matrix<double>(sums.view().row_range(width, count))};
}

template <class T>
Matrix<T> MappedMatrix<T>::coordinates(Context& context, ConstView<T> directions) const {
  const SerialBlas serial;
  const Matrix<T> columns = source().sparse() ? with_offsets(directions) : Matrix<T>();
  Matrix<T> y = Matrix<T>::zeros(source().terms(), directions.rows);
  std::vector<Workspace> workspaces(context.threads());
  context.for_each(std::ssize(blocks_), [&](Index task, int worker) {
    const MatrixView<T> block = y.view().row_range(blocks_[task].first, blocks_[task].count);
    if (source().sparse()) return add_sparse_coordinates(task, columns, block);
    gemm<T>(block, dense_rows(blocks_[task], workspaces[worker]), directions.transposed());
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
    transpose_blocks(context);
    const auto part = [&](Index task, MatrixView<T> result, int /*worker*/) {
      std::fill_n(result.data, result.rows * result.cols, T{0});
      add_sparse_moments(task, rows_of(task), result);
    };
    return less_remainder(sum_parts<T>(context, blocks, source().width(), y.cols, part).view(), y);
  }
  std::vector<Workspace> workspaces(context.threads());
  const auto part = [&](Index task, MatrixView<T> result, int worker) {
    gemm<T>(result, rows_of(task).transposed(), dense_rows(blocks_[task], workspaces[worker]));
  };
  return sum_parts<T>(context, blocks, y.cols, source().width(), part);
}

template <class T>
MatrixView<const T> MappedMatrix<T>::dense_rows(Range rows, Workspace& workspace) const {
  const MatrixView<const T> block = source().read(rows, workspace.read);
  if (unmapped_) return block;
  workspace.mapped.reserve(block.rows, block.cols);
  load_mapped<T>(block, side_.map.view(), workspace.mapped.top(block.rows));
  return workspace.mapped.top(block.rows);
}

template <class T>
void MappedMatrix<T>::sweep_dense(Range rows, const Tile<T>& directions, MatrixView<T> y,
                                  MatrixView<T> moments, Workspace& workspace) const {
  if (y.cols >= many_for_dense) {
    const MatrixView<const T> x = dense_rows(rows, workspace);
    gemm<T>(y, x, directions.view().transposed(), 1, 1);
    return gemm<T>(moments, y.transposed(), x, 1, 1);
  }
  const Index height = std::clamp<Index>(16384 / moments.cols / 8 * 8, 8, 256);
  const Index slab = round_up(terms_per_block<T>(moments.cols, Index{256} << 10U), height);
  for (Index s = 0; s < rows.pieces(slab); ++s) {
    const MatrixView<const T> block = dense_rows(rows.piece(s, slab), workspace);
    for (Index top = 0; top < block.rows; top += height) {
      const MatrixView<const T> x = block.row_range(top, std::min(height, block.rows - top));
      sweep_tile(x, directions, y.row_range(s * slab + top, x.rows), moments, workspace.ragged);
    }
  }
}

/// For one block of the sparse source S: y += that block of X·Vᵀ, then to += Sᵀy.
template <class T>
void MappedMatrix<T>::sweep_sparse(Index block, const Matrix<T>& columns, MatrixView<T> y,
                                   MatrixView<T> to) const {
  if (y.cols >= many_for_sparse) {
    add_sparse_coordinates(block, columns, y);
    return add_sparse_moments(block, y, to);
  }
  const SparseMatrix<T>& matrix = *source().sparse();
  const Index first = blocks_[block].first;
  const Index step = y.cols;
  for (Index k = 0; k < step; ++k) {
    const T* const direction = columns.data() + k;
    T* const sums = to.data + k;
    for (Index i = 0; i < y.rows; ++i) {
      const Index begin = matrix.offsets[first + i];
      const Index end = matrix.offsets[first + i + 1];
      T sum = y(i, k) + static_cast<T>(root(first + i)) * direction[matrix.cols * step];
      for (Index e = begin; e < end; ++e)
        sum += matrix.values[e] * direction[matrix.columns[e] * step];
      for (Index e = begin; e < end; ++e) sums[matrix.columns[e] * step] += matrix.values[e] * sum;
      y(i, k) = sum;
    }
  }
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
void MappedMatrix<T>::add_sparse_coordinates(Index block, const Matrix<T>& columns,
                                             MatrixView<T> y) const {
  const SparseMatrix<T>& matrix = *source().sparse();
  const T* const offsets = columns.view().row(matrix.cols);
  for (Index i = 0, term = blocks_[block].first; i < y.rows; ++i, ++term) {
    const auto factor = static_cast<T>(root(term));
    T* const row = y.row(i);
    for (Index k = 0; k < y.cols; ++k) row[k] += factor * offsets[k];
    add_row_times(row, matrix, term, columns.view());
  }
}

template <class T>
void MappedMatrix<T>::add_sparse_moments(Index block, MatrixView<const T> y,
                                         MatrixView<T> to) const {
  for (Index j = 0; j < to.rows; ++j) add_row_times(to.row(j), transposes_[block], j, y);
}

template <class T>
void MappedMatrix<T>::transpose_blocks(Context& context) const {
  if (!transposes_.empty()) return;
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
  if (remainder_.roots.empty() && y.cols >= many_for_sparse) {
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
