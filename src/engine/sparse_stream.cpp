#include "engine/sparse_stream.hpp"

#include <cmath>
#include <limits>

#include "engine/array_blocks.hpp"
#include "kernels/load.hpp"

namespace sketchmul {
namespace {

constexpr double invalid_structure = std::numeric_limits<double>::quiet_NaN();
// In products: a task that is worth handing out.
constexpr Index stream_task = Index{1} << 17U;
constexpr Index most_stream_copies = 8;

// Each of these adds value·(row k of b) to a row of sums, and returns the magnitudes of the new
// sums.

template <class T>
struct AddNumber {
  MatrixView<const T> b;

  double operator()(double* sums, Index k, double value) const {
    return std::abs(*sums += value * *b.row(k));
  }
};

template <class T>
struct AddDenseRow {
  MatrixView<const T> b;

  double operator()(double* sums, Index k, double value) const {
    const T* const row = b.row(k);
    double even = 0;
    double odd = 0;
    Index j = 0;
    for (; j + 1 < b.cols; j += 2) {
      const double first = sums[j] + value * row[j];
      const double second = sums[j + 1] + value * row[j + 1];
      even += std::abs(sums[j] = first);
      odd += std::abs(sums[j + 1] = second);
    }
    return even + odd + (j < b.cols ? std::abs(sums[j] += value * row[j]) : 0);
  }
};

template <class T>
struct AddSparseRow {
  SparseView<T> b;

  double operator()(double* sums, Index k, double value) const {
    double magnitude = value * 0;  // A NaN may meet only zeros.
    for (Index f = b.row_index[k], end = b.row_index[k + 1]; f < end; ++f)
      magnitude += std::abs(sums[b.col_index[f]] += value * b.values[f]);
    return magnitude;
  }
};

bool is_below(Index index, Index limit) {
  return static_cast<std::uint64_t>(index) < static_cast<std::uint64_t>(limit);
}

template <class T>
bool has_whole_indices(const SparseView<T>& a) {
  const auto fits = [&](const IndexView& index, SparseFormat compressed, Index lines) {
    return a.format == compressed ? lines >= 0 && index.size() == lines + 1 && index[0] == 0
                                  : index.size() >= std::ssize(a.values);
  };
  return fits(a.row_index, SparseFormat::csr, a.rows) &&
         fits(a.col_index, SparseFormat::csc, a.cols);
}

/// Adds some rows, columns or entries of `a`, as its format has them, and returns the magnitudes.
/// Compressed rows are numbered from the first. Indices are checked here, since a pass of their own
/// would take as long again. The arguments are copies, which no store can be feared to change.
template <SparseFormat Format, class T, class Add>
[[gnu::noinline]] double add_lines(const SparseView<T> a, const Add add, Range lines, double* sums,
                                   Index width) {
  constexpr bool by_rows = Format == SparseFormat::csr;
  constexpr bool in_register = by_rows && std::is_same_v<Add, AddNumber<T>>;
  const IndexView offsets = by_rows ? a.row_index : a.col_index;
  double magnitude = 0;
  for (Index line = lines.first; line < lines.end(); ++line) {
    Index e = Format == SparseFormat::coo ? line : offsets[line];
    const Index end = Format == SparseFormat::coo ? line + 1 : offsets[line + 1];
    if (Format != SparseFormat::coo && (e < 0 || e > end || end > std::ssize(a.values)))
      return invalid_structure;
    double sum = 0;
    for (; e < end; ++e) {
      const Index i = by_rows ? line - lines.first : a.row_index[e];
      const Index k = Format == SparseFormat::csc ? line : a.col_index[e];
      if (!by_rows && !is_below(i, a.rows)) return invalid_structure;
      if (Format != SparseFormat::csc && !is_below(k, a.cols)) return invalid_structure;
      magnitude += add(in_register ? &sum : sums + i * width, k, a.values[e]);
    }
    if (in_register) sums[line - lines.first] = sum;
  }
  return magnitude;
}

template <class T, class Add>
class Stream {
 public:
  Stream(const SparseView<T>& a, Add add, Index width, MatrixView<T> out, bool transposed)
      : a_(a),
        add_(add),
        work_(std::ssize(a.values) * width + 1),
        out_(transposed ? out.transposed() : out),
        transposed_(transposed) {}

  Streamed run(Context& context) const {
    if (!has_whole_indices(a_)) return {0, invalid_structure};
    Streamed all{.depth = std::ssize(a_.values) + most_stream_copies};
    for (const Streamed& part :
         a_.format == SparseFormat::csr ? gather(context) : scatter(context)) {
      all.squares += part.squares;
      all.rounding += part.rounding;
    }
    // An addition errs by u times its sum. So does a product, by two sums that it lies between, and
    // each addition of a copy.
    all.rounding *= (4 + most_stream_copies) * std::numeric_limits<double>::epsilon() / 2;
    return all;
  }

 private:
  /// Rows of the result that stay in cache, and that fill lines if it is transposed.
  Index rows_in_cache() const {
    return std::max<Index>(stream_task / 16 / out_.cols, transposed_ ? 16 : 1);
  }

  double write(Range rows, const double* sums, Matrix<double>& buffer) const {
    const MatrixView<T> to = out_.row_range(rows.first, rows.count);
    if (!transposed_) return write_sums(sums, to);
    const AnyView from = AnyView::of(row_major(sums, to.rows, to.cols));
    return write_sums(converted_block(from, true, buffer).data, to);
  }

  /// Each task has rows of its own.
  std::vector<Streamed> gather(Context& context) const {
    const Range all{0, a_.rows};
    const Index height = ceil_div(all.count, ceil_div(work_ + all.count * out_.cols, stream_task));
    const Index step = std::min(height, rows_in_cache());
    std::vector<Streamed> parts(all.pieces(height));
    context.for_each(std::ssize(parts), [&](Index task, int /*worker*/) {
      const Range own = all.piece(task, height);
      std::vector<double> sums;
      Matrix<double> buffer;
      for (Index i = 0; i < own.pieces(step); ++i) {
        const Range rows = own.piece(i, step);
        sums.assign(rows.count * out_.cols, 0);
        parts[task].rounding +=
            add_lines<SparseFormat::csr>(a_, add_, rows, sums.data(), out_.cols);
        parts[task].squares += write(rows, sums.data(), buffer);
      }
    });
    return parts;
  }

  /// Each task has a copy of the whole result, so there are only as many as the input outweighs.
  std::vector<Streamed> scatter(Context& context) const {
    const bool by_columns = a_.format == SparseFormat::csc;
    const Index stored = std::ssize(a_.values);
    const Index size = out_.rows * out_.cols;
    const Index copies = work_ < 2 * std::max(size, stream_task)
                             ? 1
                             : std::clamp<Index>(stored / size / 16 * 2, 2, most_stream_copies);
    // Cancellation is noticed between rounds.
    const Index rounds = ceil_div(work_, 64 * stream_task * copies);
    const Index lines = by_columns ? a_.cols : stored;
    const Range all{0, out_.rows};
    const Index height = rows_in_cache();
    std::vector<Streamed> parts(std::max(copies, all.pieces(height)));
    std::vector<Matrix<double>> sums(copies);
    for (Index round = 0; round < rounds; ++round) {
      context.for_each(copies, [&](Index copy, int /*worker*/) {
        if (round == 0) sums[copy] = Matrix<double>::zeros(out_.rows, out_.cols);
        const auto start = [&](Index piece) { return lines * piece / (copies * rounds); };
        const Index piece = copy * rounds + round;
        parts[copy].rounding +=
            (by_columns ? add_lines<SparseFormat::csc, T, Add>
                        : add_lines<SparseFormat::coo, T, Add>)(a_, add_,
                                                                {start(piece),
                                                                 start(piece + 1) - start(piece)},
                                                                sums[copy].data(), out_.cols);
      });
    }
    context.for_each(all.pieces(height), [&](Index task, int /*worker*/) {
      const Range rows = all.piece(task, height);
      const auto of = [&](Index copy) {
        return row_major(&sums[copy](rows.first, 0), 1, rows.count * out_.cols);
      };
      for (Index copy = 1; copy < copies; ++copy) add_to<double>(of(0), of(copy));
      Matrix<double> buffer;
      parts[task].squares = write(rows, of(0).data, buffer);
    });
    return parts;
  }

  const SparseView<T>& a_;
  Add add_;
  Index work_;
  MatrixView<T> out_;  // With a row for each of a's.
  bool transposed_;
};

}  // namespace

template <class T>
Streamed stream_product(Context& context, const SparseView<T>& a, const Operand<T>& b, Index width,
                        MatrixView<T> out, bool transposed) {
  const auto by = [&](auto add) { return Stream(a, add, width, out, transposed).run(context); };
  if (b.sparse()) return by(AddSparseRow<T>{*b.sparse()});
  return b.cols() == 1 ? by(AddNumber<T>{*b.dense()}) : by(AddDenseRow<T>{*b.dense()});
}

template Streamed stream_product(Context&, const SparseView<float>&, const Operand<float>&, Index,
                                 MatrixView<float>, bool);
template Streamed stream_product(Context&, const SparseView<double>&, const Operand<double>&, Index,
                                 MatrixView<double>, bool);

}  // namespace sketchmul
