#include "estimators/sketch/entries.hpp"

#include <cmath>
#include <limits>

#include "core/compress.hpp"
#include "core/random.hpp"

namespace sketchmul {
namespace {

RandomStream row_stream(const Sketch& sketch, Index row) {
  return {sketch.seed(), Purpose::sketch, static_cast<std::uint64_t>(row)};
}

template <class T>
T with_sign(T magnitude, std::uint64_t bits) {
  return static_cast<T>(1 - 2 * static_cast<int>(bits & 1U)) * magnitude;
}

/// Calls make(i, random words of row rows.first + i) for each row, in parallel.
template <class Make>
void with_random_words(Context& context, const Sketch& sketch, Range rows, Index words, Make make) {
  const Index block = ceil_div(8192, words);
  context.for_each(rows.pieces(block), [&](Index task, int /*worker*/) {
    const Range piece = rows.piece(task, block);
    std::vector<std::uint64_t> bits(words);
    for (Index k = piece.first; k < piece.end(); ++k) {
      row_stream(sketch, k).fill_bits(0, bits);
      make(k - rows.first, bits);
    }
  });
}

template <class T>
class DenseRows final : public Source<T> {
 public:
  DenseRows(const Sketch& sketch, Range rows)
      : Source<T>(rows.count, sketch.size(), {"S"}), sketch_(sketch), first_(rows.first) {
    if (sketch.kind() == SketchKind::hadamard) picks_ = hadamard_picks(sketch);
  }

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    scratch.reserve(terms.count, sketch_.size());
    for (Index i = 0; i < terms.count; ++i) make_row(first_ + terms.first + i, scratch.row(i));
    return scratch.top(terms.count);
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    for (Index i = 0; i < std::ssize(terms); ++i) make_row(first_ + terms[i], to.row(i));
  }

 private:
  void make_row(Index k, T* row) const {
    const RandomStream stream = row_stream(sketch_, k);
    const auto scale = static_cast<T>(entry_scale(sketch_));
    const Index size = sketch_.size();
    if (sketch_.kind() == SketchKind::gaussian) {
      stream.fill_normal(0, row_major(row, 1, size));
      for (Index t = 0; t < size; ++t) row[t] *= scale;
    } else if (sketch_.kind() == SketchKind::sign) {
      for (Index first = 0; first < size; first += 256) {
        const auto words = stream.bits(first / 256);
        for (Index t = 0; t < std::min<Index>(256, size - first); ++t) {
          row[first + t] = with_sign(scale, words[t >> 6U] >> (t & 63U));
        }
      }
    } else {
      const T factor = with_sign(scale, stream.bits(0)[0]);
      for (Index t = 0; t < size; ++t)
        row[t] = with_sign(factor, __builtin_parityll(picks_[t] & k));
    }
  }

  Sketch sketch_;
  Index first_;
  std::vector<std::uint64_t> picks_;
};

}  // namespace

double entry_scale(const Sketch& sketch) {
  return 1 / std::sqrt(static_cast<double>(sketch.nonzeros()));
}

std::vector<SignedColumn> sparse_entries(Context& context, const Sketch& sketch, Range rows) {
  const Index per_row = sketch.nonzeros();
  std::vector<std::uint64_t> starts(per_row + 1);
  for (Index run = 0; run <= per_row; ++run) starts[run] = run * sketch.size() / per_row;
  std::vector<SignedColumn> entries(rows.count * per_row);
  with_random_words(
      context, sketch, rows, per_row, [&](Index i, const std::vector<std::uint64_t>& bits) {
        for (Index run = 0; run < per_row; ++run) {
          // The high bits of a word choose the column, and its lowest the sign.
          const __uint128_t spread = __uint128_t{bits[run]} * (starts[run + 1] - starts[run]);
          const std::uint64_t column = starts[run] + static_cast<std::uint64_t>(spread >> 64U);
          entries[i * per_row + run] = static_cast<SignedColumn>(2 * column + (bits[run] & 1U));
        }
      });
  return entries;
}

template <class T>
SparseMatrix<T> sparse_transpose(Context& context, const Sketch& sketch, Range rows) {
  const auto scale = static_cast<T>(entry_scale(sketch));
  SparseMatrix<T> block{.rows = rows.count, .cols = sketch.size()};
  for (Index i = 1; i <= rows.count; ++i) block.offsets.push_back(i * sketch.nonzeros());
  for (const SignedColumn entry : sparse_entries(context, sketch, rows)) {
    block.columns.push_back(entry >> 1U);
    block.values.push_back(with_sign(scale, entry));
  }
  return transpose_rows(block, {0, rows.count});
}

std::vector<std::uint64_t> hadamard_picks(const Sketch& sketch) {
  std::vector<std::uint64_t> picks(sketch.size());
  row_stream(sketch, std::numeric_limits<Index>::max()).fill_bits(0, picks);
  return picks;
}

template <class T>
std::vector<T> hadamard_factors(Context& context, const Sketch& sketch, Range rows) {
  const auto scale = static_cast<T>(entry_scale(sketch));
  std::vector<T> factors(rows.count);
  with_random_words(context, sketch, rows, 1, [&](Index i, const std::vector<std::uint64_t>& bits) {
    factors[i] = with_sign(scale, bits[0]);
  });
  return factors;
}

template <class T>
std::unique_ptr<Source<T>> dense_rows(const Sketch& sketch, Range rows) {
  return std::make_unique<DenseRows<T>>(sketch, rows);
}

template SparseMatrix<float> sparse_transpose(Context&, const Sketch&, Range);
template SparseMatrix<double> sparse_transpose(Context&, const Sketch&, Range);
template std::vector<float> hadamard_factors(Context&, const Sketch&, Range);
template std::vector<double> hadamard_factors(Context&, const Sketch&, Range);
template std::unique_ptr<Source<float>> dense_rows(const Sketch&, Range);
template std::unique_ptr<Source<double>> dense_rows(const Sketch&, Range);

}  // namespace sketchmul
