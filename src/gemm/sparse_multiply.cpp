#include "gemm/sparse_multiply.hpp"

#include "core/compress.hpp"
#include "kernels/sparse_rows.hpp"
#include "pass/slabs.hpp"

namespace sketchmul {
namespace {

constexpr Index longest_sparse_run = 256;

/// Calls visit(row, its entries, worker) in tasks of about equal work, where a row costs `per_row`
/// and each of its entries `per_entry`.
template <class T, class Visit>
void for_each_sparse_row(Context& context, const SparseMatrix<T>& a, Index per_row, Index per_entry,
                         Visit visit) {
  constexpr Index work_per_task = Index{1} << 20U;
  std::vector<Index> starts{0};
  for (Index i = 0, work = 0; i < a.rows; ++i) {
    work += 1 + per_row + per_entry * (a.offsets[i + 1] - a.offsets[i]);
    if (work < work_per_task && i + 1 < a.rows) continue;
    starts.push_back(i + 1);
    work = 0;
  }
  context.for_each(std::ssize(starts) - 1, [&](Index task, int worker) {
    for (Index i = starts[task]; i < starts[task + 1]; ++i) {
      visit(i, Range{a.offsets[i], a.offsets[i + 1] - a.offsets[i]}, worker);
    }
  });
}

/// Calls visit(rows) in parallel on runs of rows of about a huge page.
template <class T, class Visit>
void for_each_page(Context& context, MatrixView<T> matrix, Visit visit) {
  const Range rows{0, matrix.empty() ? 0 : matrix.rows};
  const Index height = terms_per_block<T>(matrix.cols, Index{2} << 20U);
  context.for_each(rows.pieces(height),
                   [&](Index task, int /*worker*/) { visit(rows.piece(task, height)); });
}

template <class T>
void clear(Context& context, MatrixView<T> matrix) {
  for_each_page(context, matrix, [&](Range rows) {
    for (Index i = rows.first; i < rows.end(); ++i) std::fill_n(matrix.row(i), matrix.cols, T{0});
  });
}

enum class Store { add, assign, assign_upper };

/// Sums the entries of a long row in runs, and their totals by Kahan's method. Sparse data is full
/// of equal values, whose rounding errors would otherwise pile up on one side.
template <class Sum>
class RunningRow {
 public:
  explicit RunningRow(Index width) : rows_(2, width) {}

  /// row[columns] += what add(sums, some entries) adds to the same columns of `sums`.
  template <class T, class Add>
  void add(T* row, Range columns, Range entries, Add add) {
    Sum* const run = rows_.row(0);
    Sum* const total = rows_.row(1);
    std::copy_n(row + columns.first, columns.count, total + columns.first);
    std::fill_n(run + columns.first, columns.count, Sum{0});
    for (Index i = 0; i < entries.pieces(longest_sparse_run); ++i) {
      add(run, entries.piece(i, longest_sparse_run));
      // What the total cannot take in starts the next run.
#pragma omp simd
      for (Index j = columns.first; j < columns.end(); ++j) {
        const Sum next = total[j] + run[j];
        run[j] -= next - total[j];
        total[j] = next;
      }
    }
    std::copy_n(total + columns.first, columns.count, row + columns.first);
  }

  Sum* scratch() {
    return rows_.row(0);
  }

 private:
  Tile<Sum> rows_;
};

/// Gustavson's product, a row of the result at a time, summed in float64.
template <class T>
void sparse_times_sparse(Context& context, const SparseMatrix<T>& a, const SparseMatrix<T>& b,
                         Index first_term, MatrixView<T> out, Store store) {
  PerWorker<RunningRow<double>> running(context, [&] { return RunningRow<double>(out.cols); });
  const Index per_entry = 8 + std::ssize(b.values) / std::max<Index>(b.rows, 1);
  for_each_sparse_row(context, a, out.cols, per_entry, [&](Index i, Range entries, int worker) {
    const Index first = store == Store::assign_upper ? i : 0;
    const auto add = [&](double* sums, Range some) {
      add_sparse_times_sparse(sums, a, some, b, first_term, first);
    };
    T* const row = out.row(i);
    if (std::is_same_v<T, double> && entries.count > longest_sparse_run) {
      if (store != Store::add) std::fill(row + first, row + out.cols, T{0});
      return running[worker].add(row, {first, out.cols - first}, entries, add);
    }
    double* const sums = running[worker].scratch();
    if (store == Store::add) {
      std::copy_n(row, out.cols, sums);
    } else {
      std::fill(sums + first, sums + out.cols, 0.0);
    }
    add(sums, entries);
#pragma omp simd
    for (Index j = first; j < out.cols; ++j) row[j] = static_cast<T>(sums[j]);
  });
}

template <class T>
void sparse_times_dense(Context& context, const SparseMatrix<T>& left, const Source<T>& right,
                        MatrixView<T> out) {
  clear(context, out);
  SlabReader<T> reader(right);
  const Range terms{0, left.rows};
  const Index slab = reader.preferred_terms(out.rows);
  for (Index i = 0; i < terms.pieces(slab); ++i) {
    const Range piece = terms.piece(i, slab);
    add_sparse_product<T>(context, transpose_rows(left, piece), reader.read(context, piece), out);
  }
}

}  // namespace

template <class T>
void add_sparse_product(Context& context, const SparseMatrix<T>& a, ConstView<T> b,
                        MatrixView<T> out) {
  const Index width = std::max<Index>(out.cols, 16);
  PerWorker<RunningRow<T>> running(context, [&] { return RunningRow<T>(out.cols); });
  const auto add = [&](T* sums, Range some) { add_sparse_times_dense<T>(sums, a, some, b); };
  for_each_sparse_row(context, a, width, width, [&](Index i, Range entries, int worker) {
    if (entries.count <= longest_sparse_run) return add(out.row(i), entries);
    running[worker].add(out.row(i), {0, out.cols}, entries, add);
  });
}

template <class T>
void add_sparse_product(Context& context, const SparseMatrix<T>& a, const SparseMatrix<T>& b,
                        Index first_term, MatrixView<T> out) {
  sparse_times_sparse(context, a, b, first_term, out, Store::add);
}

template <class T>
void multiply_sparse(Context& context, const Source<T>& left, const Source<T>& right,
                     MatrixView<T> out) {
  if (out.empty()) return;
  if (left.sparse() && right.sparse()) {
    return sparse_times_sparse(context, transpose_rows(*left.sparse(), {0, left.terms()}),
                               *right.sparse(), 0, out,
                               &left == &right ? Store::assign_upper : Store::assign);
  }
  if (left.sparse()) return sparse_times_dense(context, *left.sparse(), right, out);
  Matrix<T> transpose(out.cols, out.rows);
  sparse_times_dense(context, *right.sparse(), left, transpose.view());
  for_each_page(context, out, [&](Range rows) {
    load<T>(transpose.view().transposed().row_range(rows.first, rows.count),
            out.row_range(rows.first, rows.count));
  });
}

template <class T>
Index sparse_rounding_depth(const Source<T>& left, const Source<T>& right) {
  const Index terms = left.terms();
  if (left.sparse() && right.sparse() && std::is_same_v<T, float>) return 2 + (terms >> 29U);
  const Index slab = SlabReader<T>(left.sparse() ? right : left)
                         .preferred_terms(left.sparse() ? left.width() : right.width());
  // What Kahan's method leaves is of the second order.
  return std::min(terms, longest_sparse_run + ceil_div(terms, slab)) + 4 + (terms >> 24U);
}

template Index sparse_rounding_depth(const Source<float>&, const Source<float>&);
template Index sparse_rounding_depth(const Source<double>&, const Source<double>&);

template <class T>
Matrix<T> zero_matrix(Context& context, Index rows, Index cols) {
  Matrix<T> matrix(rows, cols);
  clear(context, matrix.view());
  return matrix;
}

template void multiply_sparse(Context&, const Source<float>&, const Source<float>&,
                              MatrixView<float>);
template void multiply_sparse(Context&, const Source<double>&, const Source<double>&,
                              MatrixView<double>);
template void add_sparse_product(Context&, const SparseMatrix<float>&, ConstView<float>,
                                 MatrixView<float>);
template void add_sparse_product(Context&, const SparseMatrix<double>&, ConstView<double>,
                                 MatrixView<double>);
template void add_sparse_product(Context&, const SparseMatrix<float>&, const SparseMatrix<float>&,
                                 Index, MatrixView<float>);
template void add_sparse_product(Context&, const SparseMatrix<double>&, const SparseMatrix<double>&,
                                 Index, MatrixView<double>);
template Matrix<float> zero_matrix(Context&, Index, Index);
template Matrix<double> zero_matrix(Context&, Index, Index);

}  // namespace sketchmul
