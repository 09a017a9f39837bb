#include "engine/sparse_multiply.hpp"

#include "core/compress.hpp"
#include "engine/multiply.hpp"
#include "kernels/sparse_rows.hpp"
#include "source/norms.hpp"
#include "source/slabs.hpp"

namespace sketchmul {
namespace {

constexpr Index longest_sparse_run = 256;

/// Calls visit(row, its entries, worker) in tasks of about equal work, where a row costs `per_row`
/// and each of its entries `per_entry`.
template <class T, class Visit>
void for_each_sparse_row(Context& context, const SparseView<T>& a, Index per_row, Index per_entry,
                         Visit visit) {
  constexpr Index work_per_task = Index{1} << 20U;
  std::vector<Index> starts{0};
  for (Index i = 0, work = 0; i < a.rows; ++i) {
    work += 1 + per_row + per_entry * (a.row_index[i + 1] - a.row_index[i]);
    if (work < work_per_task && i + 1 < a.rows) continue;
    starts.push_back(i + 1);
    work = 0;
  }
  context.for_each(std::ssize(starts) - 1, [&](Index task, int worker) {
    for (Index i = starts[task]; i < starts[task + 1]; ++i) {
      visit(i, Range{a.row_index[i], a.row_index[i + 1] - a.row_index[i]}, worker);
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

enum class Store { add, assign, assign_upper };

/// Sums entries in runs, and adds those to `total` by Kahan's method: what it cannot take in starts
/// the next `run`. Sparse data is full of equal values, whose errors would otherwise pile up.
template <class Sum, class Add>
void add_in_runs(Sum* total, Sum* run, Range columns, Range entries, Add add) {
  for (Index i = 0; i < entries.pieces(longest_sparse_run); ++i) {
    add(run, entries.piece(i, longest_sparse_run));
#pragma omp simd
    for (Index j = columns.first; j < columns.end(); ++j) {
      const Sum next = total[j] + run[j];
      run[j] -= next - total[j];
      total[j] = next;
    }
  }
}

/// Room for `add_in_runs` on one row at a time.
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
    add_in_runs(total, run, columns, entries, add);
    std::copy_n(total + columns.first, columns.count, row + columns.first);
  }

  Sum* scratch() { return rows_.row(0); }

 private:
  Tile<Sum> rows_;
};

/// Gustavson's product, a row of the result at a time, summed in float64.
template <class T>
void sparse_times_sparse(Context& context, const SparseMatrix<T>& a, const SparseMatrix<T>& b,
                         Index first_term, MatrixView<T> out, Store store) {
  PerWorker<RunningRow<double>> running(context, [&] { return RunningRow<double>(out.cols); });
  const Index per_entry = 8 + std::ssize(b.values) / std::max<Index>(b.rows, 1);
  for_each_sparse_row(context, a.view(), out.cols, per_entry,
                      [&](Index i, Range entries, int worker) {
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

/// Multiplies a sparse matrix by a dense one, a slab of terms at a time.
template <class T>
class SparseByDense {
 public:
  SparseByDense(Context& context, const Source<T>& b, MatrixView<T> out)
      : context_(context), reader_(b), out_(out), magnitudes_(Matrix<double>::zeros(1, out.rows)) {}

  void by_rows(const SparseView<T>& a) { add_slab(a, {0, a.cols}); }

  /// Each slab of b is small enough for the last cache, unless the result is larger still.
  void by_columns(const SparseView<T>& a) {
    const Range terms{0, a.cols};
    const Index row_bytes = out_.cols * Index{sizeof(T)};
    const Index slab = std::max({out_.rows, (Index{4} << 20U) / row_bytes, longest_sparse_run});
    const Range slabs{0, std::max<Index>(terms.pieces(slab), 1)};
    if (slabs.count > 1) remainders_ = Matrix<T>(out_.rows, out_.cols);
    std::vector<SparseMatrix<T>> turned(context_.threads());
    for (Index round = 0; round < slabs.pieces(context_.threads()); ++round) {
      const Range some = slabs.piece(round, context_.threads());
      context_.for_each(some.count, [&](Index i, int /*worker*/) {
        turned[i] = transpose_rows(a.transposed(), terms.piece(some.first + i, slab));
      });
      for (Index i = 0; i < some.count; ++i)
        add_slab(turned[i].view(), terms.piece(some.first + i, slab));
    }
  }

  RoundingCeiling ceiling() {
    // Kahan's method costs a few roundings, and a little more for each 1/u runs.
    constexpr Index depth = sparse_group + longest_sparse_run / sparse_group + 6;
    constexpr double unit = std::numeric_limits<T>::epsilon();
    const auto entries = static_cast<double>(most_entries_);
    // The norms of b are sums in the working precision, and the magnitudes in float64.
    const double slack = std::exp(unit * static_cast<double>(out_.cols) + 0x1p-52 * entries);
    return {slack * mirror_and_measure(context_, magnitudes_.view(), false) + nan_of_b_,
            depth + static_cast<Index>(4 * depth * unit * static_cast<double>(most_runs_))};
  }

 private:
  /// `a` has compressed rows, and the slab's terms as its columns.
  void add_slab(const SparseView<T>& a, Range terms) {
    const MatrixView<const T> b = reader_.read(context_, terms);
    const std::vector<double> norms = row_norms(b);
    const Range columns{0, out_.cols};
    const Index width = std::max<Index>(out_.cols, 16);
    const auto add = [&](T* sums, Range some) { add_sparse_times_dense<T>(sums, a, some, b); };
    PerWorker<RunningRow<T>> running(context_, [&] { return RunningRow<T>(out_.cols); });
    for_each_sparse_row(context_, a, width, width, [&](Index i, Range entries, int worker) {
      double magnitude = 0;
      for (Index e = entries.first; e < entries.end(); ++e)
        magnitude += std::abs(a.values[e]) * norms[a.col_index[e]];
      magnitudes_(0, i) += magnitude;
      if (terms.first == 0) std::fill_n(out_.row(i), out_.cols, T{0});
      if (remainders_.size() > 0) {
        if (terms.first == 0) std::fill_n(&remainders_(i, 0), out_.cols, T{0});
        return add_in_runs(out_.row(i), &remainders_(i, 0), columns, entries, add);
      }
      if (entries.count <= longest_sparse_run) return add(out_.row(i), entries);
      running[worker].add(out_.row(i), columns, entries, add);
    });
    Index longest = 0;
    for (Index i = 0; i < a.rows; ++i)
      longest = std::max(longest, a.row_index[i + 1] - a.row_index[i]);
    most_entries_ += longest;
    most_runs_ += ceil_div(longest, longest_sparse_run);
  }

  std::vector<double> row_norms(MatrixView<const T> b) {
    std::vector<double> norms(b.rows);
    const Range rows{0, b.rows};
    const Index height = terms_per_block<T>(b.cols);
    context_.for_each(rows.pieces(height), [&](Index task, int /*worker*/) {
      const Range piece = rows.piece(task, height);
      std::vector<T> squares(piece.count);
      squared_row_norms<T>(b.row_range(piece.first, piece.count), squares.data());
      for (Index i = 0; i < piece.count; ++i)
        norms[piece.first + i] = safe_norm(b.row_range(piece.first + i, 1), squares[i]);
    });
    for (const double norm : norms) nan_of_b_ += norm * 0;
    return norms;
  }

  Context& context_;
  SlabReader<T> reader_;
  MatrixView<T> out_;
  Matrix<T> remainders_;       // Of Kahan's method, if there are several slabs.
  Matrix<double> magnitudes_;  // For each row, Σ |entry|·‖its row of b‖.
  double nan_of_b_ = 0;        // A NaN may meet only zeros.
  Index most_entries_ = 0;     // Of any row.
  Index most_runs_ = 0;
};

}  // namespace

template <class T>
void add_sparse_product(Context& context, const SparseMatrix<T>& a, ConstView<T> b,
                        MatrixView<T> out) {
  const Index width = std::max<Index>(out.cols, 16);
  PerWorker<RunningRow<T>> running(context, [&] { return RunningRow<T>(out.cols); });
  const auto add = [&](T* sums, Range some) { add_sparse_times_dense<T>(sums, a, some, b); };
  for_each_sparse_row(context, a.view(), width, width, [&](Index i, Range entries, int worker) {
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
    return sparse_times_sparse(context, transpose_rows(left.sparse()->view(), {0, left.terms()}),
                               *right.sparse(), 0, out,
                               &left == &right ? Store::assign_upper : Store::assign);
  }
  const bool on_right = !left.sparse();
  multiply_sparse_by_dense(context, (on_right ? right : left).sparse()->view().transposed(),
                           on_right ? left : right, on_right ? out.transposed() : out);
}

template <class T>
RoundingCeiling multiply_sparse_by_dense(Context& context, const SparseView<T>& a,
                                         const Source<T>& b, MatrixView<T> out) {
  if (out.empty()) return {};
  const bool transposed = out.col_stride != 1;
  Matrix<T> rows = transposed ? Matrix<T>(out.rows, out.cols) : Matrix<T>();
  SparseByDense<T> product(context, b, transposed ? rows.view() : out);
  if (a.format == SparseFormat::csr) {
    product.by_rows(a);
  } else {
    product.by_columns(a);
  }
  if (!transposed) return product.ceiling();
  for_each_page(context, out.transposed(), [&](Range cols) {
    load<T>(rows.view().transposed().row_range(cols.first, cols.count),
            out.transposed().row_range(cols.first, cols.count));
  });
  return product.ceiling();
}

template <class T>
Index sparse_rounding_depth(const Source<T>& left, const Source<T>& right) {
  const Index terms = left.terms();
  if (left.sparse() && right.sparse() && std::is_same_v<T, float>) return 2 + (terms >> 29U);
  // What Kahan's method leaves is of the second order.
  return std::min(terms, longest_sparse_run) + 6 + (terms >> 23U);
}

SKETCHMUL_INSTANTIATE(sparse_rounding_depth);

template <class T>
Matrix<T> zero_matrix(Context& context, Index rows, Index cols) {
  if (rows * cols * sizeof(T) >= always_fresh_bytes) return Matrix<T>::zeros(rows, cols);
  Matrix<T> matrix(rows, cols);
  for_each_page(context, matrix.view(),
                [&](Range some) { std::fill_n(&matrix(some.first, 0), some.count * cols, T{0}); });
  return matrix;
}

SKETCHMUL_INSTANTIATE(multiply_sparse);
template void add_sparse_product(Context&, const SparseMatrix<float>&, ConstView<float>,
                                 MatrixView<float>);
template void add_sparse_product(Context&, const SparseMatrix<double>&, ConstView<double>,
                                 MatrixView<double>);
template void add_sparse_product(Context&, const SparseMatrix<float>&, const SparseMatrix<float>&,
                                 Index, MatrixView<float>);
template void add_sparse_product(Context&, const SparseMatrix<double>&, const SparseMatrix<double>&,
                                 Index, MatrixView<double>);
SKETCHMUL_INSTANTIATE(multiply_sparse_by_dense);
SKETCHMUL_INSTANTIATE(zero_matrix);

}  // namespace sketchmul
