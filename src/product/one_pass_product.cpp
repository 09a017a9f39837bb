#include "product/one_pass_product.hpp"

#include <atomic>
#include <cmath>

#include "bounds/rounding.hpp"
#include "core/compress.hpp"
#include "engine/array_blocks.hpp"
#include "engine/multiply.hpp"
#include "engine/sparse_multiply.hpp"
#include "engine/sparse_stream.hpp"
#include "plan/rates.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

/// Whether the columns of each row ascend, in valid compressed rows.
template <class T>
bool has_no_repeats(const SparseView<T>& rows) {
  for (Index i = 0; i < rows.rows; ++i) {
    for (Index e = rows.row_index[i] + 1, end = rows.row_index[i + 1]; e < end; ++e) {
      if (rows.col_index[e - 1] >= rows.col_index[e]) return false;
    }
  }
  return true;
}

/// For a second factor, whose NaN may meet only zeros.
template <class T>
bool has_finite_squares(Context& context, const AnyView& array) {
  const AnyView lines = runs_down(array) && array.cols > 1 ? array.transposed() : array;
  const Range all{0, lines.rows};
  const Index height = ceil_div(thin::block, lines.cols);
  PerWorker<Matrix<T>> buffers(context, [] { return Matrix<T>(); });
  std::atomic<bool> finite = true;
  context.for_each(all.pieces(height), [&](Index task, int worker) {
    const AnyView block = block_of(lines, all.piece(task, height), {0, lines.cols});
    if (!std::isfinite(sum_of_squares<T>(as_lines(block_in_lines(block, buffers[worker])))))
      finite = false;
  });
  return finite;
}

/// Renumbers the columns of two matrices, leaving out those that both have empty.
template <class T>
void drop_empty_columns(SparseMatrix<T>& a, SparseMatrix<T>& b) {
  std::vector<Index> used = a.columns;
  used.insert(used.end(), b.columns.begin(), b.columns.end());
  std::ranges::sort(used);
  used.erase(std::unique(used.begin(), used.end()), used.end());
  for (SparseMatrix<T>* matrix : {&a, &b}) {
    for (Index& j : matrix->columns) j = std::ranges::lower_bound(used, j) - used.begin();
    matrix->cols = std::ssize(used);
  }
}

/// a·b for a sparse `a`. With `transposed` they stand for the request's Bᵀ and Aᵀ.
template <class T>
struct OnePass {
  Context& context;
  SparseView<T> a;
  Matrix<T>& result;
  bool transposed;
  bool is_gram;
  SparseMatrix<T> sorted = {};  ///< What `a` views, once it has been sorted.

  MatrixView<T> out() const { return transposed ? result.view().transposed() : result.view(); }
  double stored() const { return static_cast<double>(a.values.size()); }

  void check(const SparseView<T>& view, bool is_a) const {
    check_structure(transposed ? view.transposed() : view, is_gram              ? "X"
                                                           : is_a != transposed ? "A"
                                                                                : "B");
  }

  void sort() {
    check(a, true);
    sorted = compress_rows(a);
    a = sorted.view();
  }

  /// Whether this takes less time than sorting, and the dense pass that any other method needs.
  bool pays(double cost_of_entry, Index width) const {
    return stored() * (rates::streamed_nonzero + cost_of_entry - rates::nonzero) <
           rates::dense_number * static_cast<double>(a.cols) * static_cast<double>(a.rows + width);
  }

  /// Whether entries can go to any row, without the result's copies outgrowing cache and input.
  bool may_scatter() const {
    return result.size() <= std::max<Index>(thin::scattered_result, std::ssize(a.values));
  }

  /// If each entry of `a` meets so many numbers.
  bool is_nearly_empty(double width) const {
    return stored() * width <
           std::min<double>(static_cast<double>(result.size()) / thin::nearly_empty,
                            thin::most_reached);
  }

  /// What underflow may take. A sparse operand may hold repeats.
  double lost() const { return underflow<T>({std::ssize(a.values), result.rows(), result.cols()}); }

  /// Calls visit(some columns of b, those of the result). A `b` that is to be copied is cut into
  /// strips that stay in cache, or that are a small part of it.
  template <class Visit>
  void for_each_strip(const AnyView& b, bool copied, Visit visit) const {
    const Index least = std::clamp<Index>(b.cols / 8, 1, thin::ample_strip);
    const Index strip =
        round_up(std::max(least, thin::task / (a.rows + a.cols)), thin::least_strip);
    const Range all{0, b.cols};
    for (Index s = 0; s < (copied ? all.pieces(strip) : 1); ++s) {
      const Range cols = copied ? all.piece(s, strip) : all;
      visit(block_of(b, {0, b.rows}, cols), out().block(0, cols.first, a.rows, cols.count));
    }
  }

  std::optional<Estimate> by_dense(const AnyView& b) {
    if (b.data == nullptr) return std::nullopt;
    const bool in_rows = has_lines_of<T>(b) && (b.cols == 1 || !runs_down(b));
    // A copy pays only if its rows are used several times.
    const bool in_place =
        in_rows || (b.type == element_type<T> && std::ssize(a.values) < 2 * a.cols);
    const bool reaches = b.type == element_type<T> && is_nearly_empty(static_cast<double>(b.cols));
    Index widest = thin::streamed_width;
    if (a.format == SparseFormat::csr ? in_place && !in_rows : may_scatter())
      widest = thin::streamed_over_copy;
    if (a.format == SparseFormat::dia || (a.format == SparseFormat::coo && may_scatter()))
      widest = thin::streamed_over_sort;
    if (b.cols > widest && !reaches) return in_registers(b, in_rows);

    if (!has_finite_squares<T>(context, b)) return std::nullopt;
    if (reaches) return into_zeros(typed_view<T>(b));
    Streamed all;
    Matrix<T> copy;
    for_each_strip(b, !in_place, [&](const AnyView& strip, MatrixView<T> to) {
      const MatrixView<const T> rows =
          in_place ? typed_view<T>(strip)
                   : MatrixView<const T>(converted_block(strip, to.cols == 1, copy));
      const Streamed found = stream_product<T>(context, a, rows, to.cols, to, false);
      all = {all.squares + found.squares, all.rounding + found.rounding, found.depth};
    });
    return estimate_of(all);
  }

  std::optional<Estimate> in_registers(const AnyView& b, bool in_rows) {
    if (!pays(rates::streamed_pair * static_cast<double>(b.cols), b.cols)) return std::nullopt;
    // Compressed columns are sorted slab by slab, unless they are small beside a slab's copy.
    const bool in_slabs = a.format == SparseFormat::csc &&
                          (in_rows || std::ssize(a.values) > b.rows * b.cols / thin::width);
    if (a.format == SparseFormat::csr || in_slabs) {
      check(a, true);
    } else {
      sort();
    }
    RoundingCeiling all;
    for_each_strip(b, !in_rows && !in_slabs, [&](const AnyView& strip, MatrixView<T> to) {
      const RoundingCeiling found =
          multiply_sparse_by_dense(context, a, *make_source(Operand<T>(strip), {}), to);
      all = {std::hypot(all.magnitude, found.magnitude), std::max(all.depth, found.depth)};
    });
    // The magnitude was rounded as often as the result, and where underflow matters it may have
    // vanished.
    const double gamma = rounding_error<T>(all.depth + 1);
    const double bound = gamma * (1 + 2 * gamma) * all.magnitude;
    if (!(lost() < gamma * bound)) return std::nullopt;
    return Estimate{
        Method::exact, mirror_and_measure(context, result.view(), false), {bound + lost(), gamma}};
  }

  std::optional<Estimate> by_sparse(SparseView<T> b) {
    SparseMatrix<T> own_b;
    check(b, false);
    // As with hashed features. Nothing may then take memory for each term.
    const bool mostly_empty = a.cols > 4 * (std::ssize(a.values) + std::ssize(b.values)) + 4096;
    const double mean_width = static_cast<double>(b.values.size()) / static_cast<double>(b.rows);
    // The general plan multiplies only half of a symmetric product.
    if (!mostly_empty && a.values.data() == b.values.data() && !may_scatter() &&
        !is_nearly_empty(mean_width))
      return std::nullopt;
    if (mostly_empty) {
      sort();
      own_b = compress_rows(b.transposed());
      drop_empty_columns(sorted, own_b);
      own_b = transpose_rows(own_b.view(), {0, own_b.rows});
      a = sorted.view();
      b = own_b.view();
    } else if (b.format != SparseFormat::csr || !has_no_repeats(b)) {
      own_b = compress_rows(b);
      b = own_b.view();
      if (is_gram) a = b.transposed();
    }
    if (!has_finite_squares<T>(context,
                               AnyView::of(row_major(b.values.data(), std::ssize(b.values), 1))))
      return std::nullopt;
    // Where both favour the same terms, an entry of a meets as many as one of b has beside it.
    double width = 0;
    for (Index k = 0; k < b.rows; ++k) {
      const auto length = static_cast<double>(b.row_index[k + 1] - b.row_index[k]);
      width += length * (length - 1);
    }
    width = std::max(width / static_cast<double>(b.values.size() + 1), mean_width);
    if (is_nearly_empty(width)) {
      if (std::optional<Estimate> estimate = into_zeros(b)) return estimate;
    }
    if (!mostly_empty && !pays(rates::sparse_pair * (width + 1), b.cols)) return std::nullopt;
    if (!comes_in_rows(a) && !may_scatter()) sort();
    return estimate_of(
        stream_product<T>(context, a, b, static_cast<Index>(width + 1), out(), false));
  }

  std::optional<Estimate> into_zeros(const Operand<T>& b) {
    const auto [rows, cols] = std::pair(result.rows(), result.cols());
    result = {};
    result = zero_matrix<T>(context, rows, cols);
    return estimate_of(stream_product(context, a, b, 1, out(), true));
  }

  std::optional<Estimate> estimate_of(const Streamed& found) const {
    if (!std::isfinite(found.rounding)) return std::nullopt;
    // Sums that all stayed zero need no second look.
    const double norm = is_safe(found.squares) || found.rounding + found.squares == 0
                            ? std::sqrt(found.squares)
                            : mirror_and_measure(context, result.view(), false);
    const double cast = std::is_same_v<T, float> ? rounding_error<T>(1) : 0;
    const double entry = rounding_error<double>(found.depth);
    // Products of float32 numbers cannot vanish in float64.
    const bool is_zero = a.values.empty() || (cast > 0 && found.rounding == 0);
    return Estimate{
        Method::exact,
        norm,
        {found.rounding + cast * norm + (is_zero ? 0 : lost()), entry + cast * (1 + entry)}};
  }
};

}  // namespace

template <class T>
std::optional<Estimate> one_pass_product(Call& call, const Request<T>& request, Matrix<T>& result) {
  const bool is_gram = request.operation == Operation::gram;
  if (!is_gram && request.operation != Operation::matmul) return std::nullopt;
  if (call.method != Method::automatic && call.method != Method::exact) return std::nullopt;
  const Operand<T> left = is_gram ? request.first.transposed() : request.first;
  const Operand<T>& right = is_gram ? request.first : *request.second;
  const auto stored = [](const Operand<T>& side) {
    return side.sparse() ? std::ssize(side.sparse()->values) : -1;
  };
  // The larger sparse operand is the one that stays as it is.
  const bool transposed = stored(right) > stored(left);
  const Operand<T> a = transposed ? right.transposed() : left;
  const Operand<T> b = transposed ? left.transposed() : right;
  if (!a.sparse() || b.stored() || result.size() == 0 || a.cols() <= 0) return std::nullopt;

  call.context.stage("multiplying");
  OnePass<T> product{call.context, *a.sparse(), result, transposed, is_gram};
  if (product.a.format == SparseFormat::dia) product.check(product.a, true);
  std::optional<Estimate> estimate =
      b.sparse() ? product.by_sparse(*b.sparse())
                 : product.by_dense(b.dense() ? AnyView::of(*b.dense()) : *b.converted());
  if (!estimate) return std::nullopt;
  ++call.passes;
  estimate->samples = a.cols();
  if (!std::isfinite(estimate->norm + estimate->bound.frobenius)) return std::nullopt;
  if (!call.tolerance.asks_for_exact() && !call.accepts(*estimate)) return std::nullopt;
  return estimate;
}

SKETCHMUL_INSTANTIATE(one_pass_product);

}  // namespace sketchmul
