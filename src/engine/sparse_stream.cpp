#include "engine/sparse_stream.hpp"

#include <array>
#include <cmath>
#include <limits>

#include "core/compress.hpp"
#include "engine/array_blocks.hpp"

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

  double operator()(auto sums, Index k, double value) const {
    return std::abs(sums[0] += value * *b.row(k));
  }
};

template <class T>
struct AddDenseRow {
  MatrixView<const T> b;

  double operator()(auto sums, Index k, double value) const {
    std::array<double, 4> magnitudes{};
    Index j = 0;
    if constexpr (std::is_pointer_v<decltype(sums)>) {
      for (const T* row = b.row(k); b.col_stride == 1 && j + 4 <= b.cols; j += 4) {
#pragma omp simd
        for (Index c = 0; c < 4; ++c) magnitudes[c] += std::abs(sums[j + c] += value * row[j + c]);
      }
    }
    double magnitude = (magnitudes[0] + magnitudes[2]) + (magnitudes[1] + magnitudes[3]);
    for (; j < b.cols; ++j) magnitude += std::abs(sums[j] += value * b(k, j));
    return magnitude;
  }
};

template <class T>
struct AddSparseRow {
  SparseView<T> b;

  double operator()(auto sums, Index k, double value) const {
    double magnitude = value * 0;  // A NaN may meet only zeros.
    for (Index f = b.row_index[k], end = b.row_index[k + 1]; f < end; ++f)
      magnitude += std::abs(sums[b.col_index[f]] += value * b.values[f]);
    return magnitude;
  }
};

/// A sum for each entry of some rows.
struct AllSums {
  double* data;
  Index first_row, width;

  double* row(Index i) const { return data + (i - first_row) * width; }
};

/// Sums for only those entries of a zero matrix that are asked for. Each of them holds the number
/// of its sum meanwhile. Number 0 is a NaN, which is given out once there are too many.
template <class T>
struct ReachedSums {
  MatrixView<T> out;
  std::vector<std::pair<T*, double>>* sums;
  Index most;

  ReachedSums row(Index i) const { return {out.row_range(i, 1), sums, most}; }
  double& operator[](Index j) const {
    T& entry = out(0, j);
    if (entry == 0 && std::ssize(*sums) < most) {
      entry = static_cast<T>(sums->size());
      sums->emplace_back(&entry, 0);
    }
    return (*sums)[static_cast<Index>(entry)].second;
  }
};

bool is_below(Index index, Index limit) {
  return static_cast<std::uint64_t>(index) < static_cast<std::uint64_t>(limit);
}

template <class T>
bool has_whole_indices(const SparseView<T>& a) {
  if (a.format == SparseFormat::dia) return true;
  const auto fits = [&](const IndexView& index, SparseFormat compressed, Index lines) {
    return a.format == compressed ? lines >= 0 && index.size() == lines + 1 && index[0] == 0
                                  : index.size() >= std::ssize(a.values);
  };
  return fits(a.row_index, SparseFormat::csr, a.rows) &&
         fits(a.col_index, SparseFormat::csc, a.cols);
}

/// Adds some rows, columns or entries of `a`, as its format has them, and returns the magnitudes.
/// Indices are checked here, since a pass of their own would take as long again. The arguments are
/// copies, which no store can be feared to change.
template <SparseFormat Format, class T, class Add, class Sums>
[[gnu::noinline]] double add_lines(const SparseView<T> a, const Add add, Range lines,
                                   const Sums sums) {
  constexpr bool by_rows = Format == SparseFormat::csr;
  constexpr bool in_register =
      by_rows && std::is_same_v<Add, AddNumber<T>> && std::is_same_v<Sums, AllSums>;
  const IndexView offsets = by_rows ? a.row_index : a.col_index;
  double magnitude = 0;
  for (Index line = lines.first; line < lines.end(); ++line) {
    Index e = Format == SparseFormat::coo ? line : offsets[line];
    const Index end = Format == SparseFormat::coo ? line + 1 : offsets[line + 1];
    if (Format != SparseFormat::coo && (e < 0 || e > end || end > std::ssize(a.values)))
      return invalid_structure;
    double sum = 0;
    for (; e < end; ++e) {
      const Index i = by_rows ? line : a.row_index[e];
      const Index k = Format == SparseFormat::csc ? line : a.col_index[e];
      if (!by_rows && !is_below(i, a.rows)) return invalid_structure;
      if (Format != SparseFormat::csc && !is_below(k, a.cols)) return invalid_structure;
      magnitude += in_register ? add(&sum, k, a.values[e]) : add(sums.row(i), k, a.values[e]);
    }
    if (in_register) sums.row(line)[0] = sum;
  }
  return magnitude;
}

template <class T, class Add, class Sums>
double add_lines(const SparseView<T> a, const Add add, Range lines, const Sums sums) {
  if (a.format == SparseFormat::csr) return add_lines<SparseFormat::csr>(a, add, lines, sums);
  if (a.format == SparseFormat::csc) return add_lines<SparseFormat::csc>(a, add, lines, sums);
  if (a.format == SparseFormat::coo) return add_lines<SparseFormat::coo>(a, add, lines, sums);
  double magnitude = 0;
  for_each_on_diagonals(
      a, lines, [&](Index i, Index k, T value) { magnitude += add(sums.row(i), k, value); });
  return magnitude;
}

template <class T, class Add>
class Stream {
 public:
  Stream(const SparseView<T>& a, Add add, Index width, MatrixView<T> out)
      : a_(a), add_(add), work_(std::ssize(a.values) * width + 1), out_(out) {}

  Streamed run(Context& context, bool into_zeros) const {
    if (!has_whole_indices(a_)) return {0, invalid_structure};
    Streamed all{.depth = std::ssize(a_.values) + most_stream_copies};
    for (const Streamed& part : into_zeros          ? std::vector{reach()}
                                : comes_in_rows(a_) ? gather(context)
                                                    : scatter(context)) {
      all.squares += part.squares;
      all.rounding += part.rounding;
    }
    // An addition errs by u times its sum. So does a product, by two sums that it lies between, and
    // each addition of a copy.
    all.rounding *= (4 + most_stream_copies) * std::numeric_limits<double>::epsilon() / 2;
    return all;
  }

 private:
  Index lines() const {
    return comes_in_rows(a_)                ? a_.rows
           : a_.format == SparseFormat::csc ? a_.cols
                                            : std::ssize(a_.values);
  }

  /// Rows of the result that stay in cache, and that fill lines if its columns are contiguous.
  Index rows_in_cache() const {
    return std::max<Index>(stream_task / 16 / out_.cols, out_.col_stride != 1 ? 16 : 1);
  }

  double write(Range rows, const double* sums) const {
    return write_sums(row_major(sums, rows.count, out_.cols),
                      out_.row_range(rows.first, rows.count));
  }

  Streamed reach() const {
    std::vector<std::pair<T*, double>> sums{{nullptr, invalid_structure}};
    // They take no more room than the result, and float32 can count them.
    const Index most = std::min(out_.rows * out_.cols / 4, Index{1} << 24U);
    Streamed found{0, add_lines(a_, add_, {0, lines()}, ReachedSums<T>{out_, &sums, most})};
    for (const auto& [entry, sum] : std::span(sums).subspan(1)) {
      *entry = static_cast<T>(sum);
      found.squares += double{*entry} * *entry;
    }
    return found;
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
      for (Index i = 0; i < own.pieces(step); ++i) {
        const Range rows = own.piece(i, step);
        sums.assign(rows.count * out_.cols, 0);
        parts[task].rounding +=
            add_lines(a_, add_, rows, AllSums{sums.data(), rows.first, out_.cols});
        parts[task].squares += write(rows, sums.data());
      }
    });
    return parts;
  }

  /// Each task has a copy of the whole result, so there are only as many as the input outweighs.
  std::vector<Streamed> scatter(Context& context) const {
    const Index stored = std::ssize(a_.values);
    const Index size = out_.rows * out_.cols;
    const Index copies = work_ < 2 * std::max(size, stream_task)
                             ? 1
                             : std::clamp<Index>(stored / size / 16 * 2, 2, most_stream_copies);
    // Cancellation is noticed between rounds.
    const Index rounds = ceil_div(work_, 64 * stream_task * copies);
    const Range all{0, out_.rows};
    const Index height = rows_in_cache();
    std::vector<Streamed> parts(std::max(copies, all.pieces(height)));
    std::vector<Matrix<double>> sums(copies);
    for (Index round = 0; round < rounds; ++round) {
      context.for_each(copies, [&](Index copy, int /*worker*/) {
        if (round == 0) sums[copy] = Matrix<double>::zeros(out_.rows, out_.cols);
        const auto start = [&](Index piece) { return lines() * piece / (copies * rounds); };
        const Index piece = copy * rounds + round;
        parts[copy].rounding += add_lines(a_, add_, {start(piece), start(piece + 1) - start(piece)},
                                          AllSums{sums[copy].data(), 0, out_.cols});
      });
    }
    context.for_each(all.pieces(height), [&](Index task, int /*worker*/) {
      const Range rows = all.piece(task, height);
      const auto of = [&](Index copy) {
        return row_major(&sums[copy](rows.first, 0), 1, rows.count * out_.cols);
      };
      for (Index copy = 1; copy < copies; ++copy) add_to<double>(of(0), of(copy));
      parts[task].squares = write(rows, of(0).data);
    });
    return parts;
  }

  const SparseView<T>& a_;
  Add add_;
  Index work_;
  MatrixView<T> out_;
};

}  // namespace

template <class T>
Streamed stream_product(Context& context, const SparseView<T>& a, const Operand<T>& b, Index width,
                        MatrixView<T> out, bool into_zeros) {
  const auto by = [&](auto add) { return Stream(a, add, width, out).run(context, into_zeros); };
  if (b.sparse()) return by(AddSparseRow<T>{*b.sparse()});
  return b.cols() == 1 ? by(AddNumber<T>{*b.dense()}) : by(AddDenseRow<T>{*b.dense()});
}

SKETCHMUL_INSTANTIATE(stream_product);

}  // namespace sketchmul
