#include "product/one_pass_product.hpp"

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

// Beyond these widths of a dense factor, it pays to sum each row of the result in registers. Only
// compressed rows need no sorting for that.
constexpr Index widest_gathered = 7;
constexpr Index widest_scattered = 24;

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

/// out = a·b for a sparse `a`. With `transposed` they stand for the request's Bᵀ and Aᵀ, and
/// out = (a·b)ᵀ.
template <class T>
struct OnePass {
  Context& context;
  SparseView<T> a;
  MatrixView<T> out;
  bool transposed;
  bool is_gram;

  void check(const SparseView<T>& view, bool is_a) const {
    check_structure(transposed ? view.transposed() : view, is_gram              ? "X"
                                                           : is_a != transposed ? "A"
                                                                                : "B");
  }

  /// Whether this takes less time than sorting, and the dense pass that any other method needs.
  bool pays(double cost_of_entry, Index width) const {
    const auto stored = static_cast<double>(a.values.size());
    return stored * (rates::streamed_nonzero + cost_of_entry - rates::nonzero) <
           rates::dense_number * static_cast<double>(a.cols) * static_cast<double>(a.rows + width);
  }

  /// Whether entries can go to any row, without the result's copies outgrowing cache and input.
  bool may_scatter() const {
    return out.rows * out.cols <= std::max<Index>(Index{1} << 20U, std::ssize(a.values));
  }

  /// What underflow may take. A sparse operand may hold repeats.
  double lost() const { return underflow<T>({std::ssize(a.values), out.rows, out.cols}); }

  std::optional<Estimate> by_dense(const Operand<T>& b) {
    const AnyView array = b.dense() ? AnyView::of(*b.dense()) : *b.converted();
    if (array.data == nullptr) return std::nullopt;
    const Index width = b.cols();
    if (width <=
        (a.format == SparseFormat::csr || !may_scatter() ? widest_gathered : widest_scattered)) {
      Matrix<T> copy;
      const bool in_rows = has_lines_of<T>(array) && (width == 1 || !runs_down(array));
      const MatrixView<const T> rows =
          in_rows ? block_in_lines(array, copy)
                  : MatrixView<const T>(converted_block(array, width == 1, copy));
      return stream(rows, width, as_lines(rows));
    }
    if (!pays(rates::streamed_pair * static_cast<double>(width), width)) return std::nullopt;
    check(a, true);
    const SparseMatrix<T> sorted =
        a.format == SparseFormat::coo ? compress_rows(a) : SparseMatrix<T>();
    const RoundingCeiling ceiling =
        multiply_sparse_by_dense(context, a.format == SparseFormat::coo ? sorted.view() : a,
                                 *make_source(b, {}), out, transposed);
    // The magnitude was rounded as often as the result, and where underflow matters it may have
    // vanished.
    const double gamma = rounding_error<T>(ceiling.depth + 1);
    const double bound = gamma * (1 + 2 * gamma) * ceiling.magnitude;
    if (!(lost() < gamma * bound)) return std::nullopt;
    return Estimate{
        Method::exact, mirror_and_measure(context, out, false), {bound + lost(), gamma}};
  }

  std::optional<Estimate> by_sparse(SparseView<T> b) {
    SparseMatrix<T> own_a;
    SparseMatrix<T> own_b;
    check(b, false);
    // As with hashed features. Nothing may then take memory for each term.
    const bool mostly_empty = a.cols > 4 * (std::ssize(a.values) + std::ssize(b.values)) + 4096;
    // The general plan multiplies only half of a symmetric product.
    if (!mostly_empty && a.values.data() == b.values.data() && !may_scatter()) return std::nullopt;
    if (mostly_empty) {
      check(a, true);
      own_a = compress_rows(a);
      own_b = compress_rows(b.transposed());
      drop_empty_columns(own_a, own_b);
      own_b = transpose_rows(own_b, {0, own_b.rows});
      a = own_a.view();
      b = own_b.view();
    } else if (b.format != SparseFormat::csr || !has_no_repeats(b)) {
      own_b = compress_rows(b);
      b = own_b.view();
      if (is_gram) a = b.transposed();
    }
    // The length of the row in which a typical entry of b lies.
    double width = 0;
    for (Index k = 0; k < b.rows; ++k) {
      const auto length = static_cast<double>(b.row_index[k + 1] - b.row_index[k]);
      width += length * length;
    }
    width = std::max(width / static_cast<double>(b.values.size() + 1), 1.0);
    if (!mostly_empty && !pays(rates::sparse_pair * width, b.cols)) return std::nullopt;
    if (a.format != SparseFormat::csr && !may_scatter()) {
      check(a, true);
      own_a = compress_rows(a);
      a = own_a.view();
    }
    return stream(b, static_cast<Index>(width),
                  row_major(b.values.data(), 1, std::ssize(b.values)));
  }

  std::optional<Estimate> stream(const Operand<T>& b, Index width, MatrixView<const T> values) {
    // A NaN of b may meet only zeros.
    if (!std::isfinite(sum_of_squares<T>(values))) return std::nullopt;
    const Streamed found = stream_product(context, a, b, width, out, transposed);
    if (!std::isfinite(found.rounding)) return std::nullopt;
    const double norm =
        is_safe(found.squares) ? std::sqrt(found.squares) : mirror_and_measure(context, out, false);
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
std::optional<Estimate> one_pass_product(Call& call, const Request<T>& request, MatrixView<T> out) {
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
  if (!a.sparse() || b.stored() || out.empty() || a.cols() <= 0) return std::nullopt;

  call.context.stage("multiplying");
  OnePass<T> product{call.context, *a.sparse(), out, transposed, is_gram};
  std::optional<Estimate> estimate =
      b.sparse() ? product.by_sparse(*b.sparse()) : product.by_dense(b);
  if (!estimate) return std::nullopt;
  ++call.passes;
  estimate->samples = a.cols();
  if (!std::isfinite(estimate->norm + estimate->bound.frobenius)) return std::nullopt;
  if (!call.tolerance.asks_for_exact() && !call.accepts(*estimate)) return std::nullopt;
  return estimate;
}

template std::optional<Estimate> one_pass_product(Call&, const Request<float>&, MatrixView<float>);
template std::optional<Estimate> one_pass_product(Call&, const Request<double>&,
                                                  MatrixView<double>);

}  // namespace sketchmul
