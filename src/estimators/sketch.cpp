#include "estimators/sketch.hpp"

#include <fmt/format.h>

#include <array>
#include <bit>
#include <cmath>
#include <limits>

#include "core/compress.hpp"
#include "core/names.hpp"
#include "core/random.hpp"
#include "engine/multiply_sources.hpp"
#include "kernels/projections.hpp"
#include "source/reduce.hpp"
#include "source/slabs.hpp"

namespace sketchmul {
namespace {

/// Row k of S is made from stream k of the sketch's seed, whatever else is asked for.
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

/// The magnitude of the entries that are not zero; for a Gaussian sketch, their deviation.
double entry_scale(const Sketch& sketch) {
  return 1 / std::sqrt(static_cast<double>(sketch.nonzeros()));
}

/// The entries of some rows of a CountSketch or sparse sign matrix, row after row. The columns are
/// cut into as many runs as a row has entries, and each run gets one.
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

/// The transpose of the same rows, as a matrix.
template <class T>
SparseMatrix<T> sparse_transpose(Context& context, const Sketch& sketch, Range rows) {
  const auto scale = static_cast<T>(entry_scale(sketch));
  SparseMatrix<T> block{.rows = rows.count, .cols = sketch.size()};
  for (Index i = 1; i <= rows.count; ++i) block.offsets.push_back(i * sketch.nonzeros());
  for (const SignedColumn entry : sparse_entries(context, sketch, rows)) {
    block.columns.push_back(entry >> 1U);
    block.values.push_back(with_sign(scale, entry));
  }
  return transpose_rows(block.view(), {0, rows.count});
}

/// S[k, t] = factor(k)·(−1)^popcount(k & picks[t]). A pick is a uniform row of the Hadamard matrix
/// of order 2⁶⁴, and so of every smaller order: S does not depend on the height of the data.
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

/// Some rows of a Gaussian, sign or Hadamard matrix, made as they are read.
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

// These sizes are choices. A strip's running sums should fit in a core's second-level cache.
constexpr Index cached_bytes = Index{1} << 20U;
// The most entries of a sparse S that exist at once, unless the result has more rows than that.
constexpr Index entries_per_slab = Index{1} << 21U;

/// How a slab is cut into tasks. It depends on shapes alone, and so do the bits of the result.
struct Cut {
  Index terms;
  Index lines;  ///< The width of a strip, in cache lines.
};

/// Strips of columns. They start on the data's cache lines, so that no line is fetched twice.
template <class T>
std::vector<Range> cut_columns(MatrixView<const T> slab, Index lines) {
  const Index width = lines * Tile<T>::line;
  const bool regular = slab.row_stride % Tile<T>::line == 0 && slab.cols > width;
  const auto skew =
      static_cast<Index>(reinterpret_cast<std::uintptr_t>(slab.data) % 64 / sizeof(T));
  std::vector<Range> strips;
  for (Index left = regular ? -skew : 0; left < slab.cols; left += width) {
    const Index first = std::max<Index>(left, 0);
    strips.push_back({first, std::min(left + width, slab.cols) - first});
  }
  return strips;
}

/// Sums that nearly fill the cache stay in it only if they are contiguous in physical memory. So
/// those get spare rows, enough for the allocation to be made in huge pages.
template <class T>
Tile<T> room_for_sums(Index rows, Index cols) {
  const Index row_bytes = 64 * ceil_div(cols, Tile<T>::line);
  const bool large = 4 * rows * row_bytes >= cached_bytes && cols % Tile<T>::line == 0;
  return Tile<T>(large ? std::max(rows, ceil_div(Index{4} << 20U, row_bytes)) : rows, cols);
}

/// out += what add(sums, terms, their part of a strip, worker) adds to zeros, over the whole slab.
template <class T, class Add>
void add_by_strips(Context& context, MatrixView<const T> slab, Cut cut, MatrixView<T> out,
                   Add add) {
  const std::vector<Range> strips = cut_columns(slab, cut.lines);
  const Index count = std::ssize(strips);
  const Range terms{0, slab.rows};
  reduce_in_order(
      context, terms.pieces(cut.terms) * count,
      [&] { return room_for_sums<T>(out.rows, std::min(cut.lines * Tile<T>::line, out.cols)); },
      [&](Index task, Tile<T>& sums, int worker) {
        const Range piece = terms.piece(task / count, cut.terms);
        const Range strip = strips[task % count];
        std::fill_n(sums.row(0), out.rows * sums.view().row_stride, T{0});
        add(sums.view().block(0, 0, out.rows, strip.count), piece,
            slab.block(piece.first, strip.first, piece.count, strip.count), worker);
      },
      [&](Index task, const Tile<T>& sums) {
        const Range strip = strips[task % count];
        for (Index t = 0; t < out.rows; ++t) {
          const T* const ahead = out.row(std::min(t + 8, out.rows - 1)) + strip.first;
          for (Index j = 0; j < strip.count; j += Tile<T>::line) __builtin_prefetch(ahead + j, 1);
          __builtin_prefetch(ahead + strip.count - 1, 1);
          T* const to = out.row(t) + strip.first;
          const T* const from = sums.row(t);
#pragma omp simd
          for (Index j = 0; j < strip.count; ++j) to[j] += from[j];
        }
      });
}

template <class T>
void add_sparse_sign(Context& context, const Sketch& sketch, MatrixView<const T> slab, Index first,
                     MatrixView<T> out) {
  const Range rows{first, slab.rows};
  const Index per_row = sketch.nonzeros();
  // If each long term is wanted only a few times, it is fastest to fetch it whole when it is.
  if (per_row <= 4 && slab.cols >= 16 * Tile<T>::line) {
    return add_sparse_product<T>(context, sparse_transpose<T>(context, sketch, rows), slab, out);
  }
  const std::vector<SignedColumn> entries = sparse_entries(context, sketch, rows);
  const Cut cut{ceil_div(std::max(entries_per_slab / 4, 8 * out.rows), per_row),
                std::clamp<Index>(cached_bytes / (64 * out.rows), 1, 4)};
  const auto scale = static_cast<T>(entry_scale(sketch));
  add_by_strips(context, slab, cut, out,
                [&](MatrixView<T> sums, Range terms, MatrixView<const T> strip, int /*worker*/) {
                  scatter_rows<T>(sums, strip, &entries[terms.first * per_row], per_row, scale);
                });
}

/// The transform of the whole height is never formed. Blocks about as tall as the result are
/// transformed, and each row of the result takes one row from each, with a sign.
template <class T>
void add_hadamard(Context& context, const Sketch& sketch, MatrixView<const T> slab, Index first,
                  MatrixView<T> out) {
  const auto height = std::clamp<Index>(std::min(out.rows, slab.rows), 64, Index{1} << 16U);
  const auto block = static_cast<Index>(std::bit_ceil(static_cast<std::uint64_t>(height)));
  const std::vector<std::uint64_t> picks = hadamard_picks(sketch);
  const std::vector<T> factors = hadamard_factors<T>(context, sketch, {first, slab.rows});
  // An odd number of lines keeps rows that are a power of two apart in different cache sets.
  const Cut cut{Index{1} << 16U, 5};
  PerWorker<Tile<T>> work(
      context, [&] { return Tile<T>(block, std::min(cut.lines * Tile<T>::line, out.cols)); });
  add_by_strips(context, slab, cut, out,
                [&](MatrixView<T> sums, Range terms, MatrixView<const T> strip, int worker) {
                  for (Index i = 0, count = 0; i < terms.count; i += count) {
                    const Index row = first + terms.first + i;
                    count = std::min(block - row % block, terms.count - i);
                    add_hadamard_rows<T>(sums, strip.row_range(i, count), row,
                                         &factors[terms.first + i], picks.data(),
                                         work[worker].view().block(0, 0, block, strip.cols));
                  }
                });
}

template <class T>
void add_slabs(Context& context, const Sketch& sketch, const Source<T>& source, Index first_row,
               MatrixView<T> out) {
  const bool hadamard = sketch.kind() == SketchKind::hadamard;
  SlabReader<T> reader(source);
  Index slab = ceil_div(std::max(entries_per_slab, 8 * out.rows), hadamard ? 1 : sketch.nonzeros());
  if (!source.sparse()) slab = std::min(slab, reader.preferred_terms(out.rows));
  const Range terms{0, source.terms()};
  const auto slabs = static_cast<double>(terms.pieces(slab));
  for (Index i = 0; i < terms.pieces(slab); ++i) {
    context.stage("sketching", static_cast<double>(i) / slabs, static_cast<double>(i + 1) / slabs);
    const Range piece = terms.piece(i, slab);
    const Range rows{first_row + piece.first, piece.count};
    if (source.sparse()) {
      add_sparse_product(context, sparse_transpose<T>(context, sketch, rows), *source.sparse(),
                         piece.first, out);
    } else if (hadamard) {
      add_hadamard(context, sketch, reader.read(context, piece), rows.first, out);
    } else {
      add_sparse_sign(context, sketch, reader.read(context, piece), rows.first, out);
    }
  }
}

constexpr std::array<std::string_view, 5> kind_names = {"gaussian", "sign", "countsketch",
                                                        "sparse_sign", "hadamard"};

Index checked_size(Index size) {
  constexpr Index most = std::numeric_limits<std::int32_t>::max();
  if (size >= 1 && size <= most) return size;
  throw ArgumentError(fmt::format("size must be at least 1 and at most {}, not {}", most, size));
}

Index resolve_nonzeros(SketchKind kind, const SketchOptions& options) {
  if (kind != SketchKind::sparse_sign) {
    const Index fixed = kind == SketchKind::countsketch ? 1 : options.size;
    if (options.nonzeros.value_or(fixed) == fixed) return fixed;
    throw ArgumentError(
        fmt::format("nonzeros can be chosen for sparse_sign, not for {}", to_string(kind)));
  }
  const Index count = options.nonzeros.value_or(std::min<Index>(8, options.size));
  if (count >= 1 && count <= options.size) return count;
  throw ArgumentError(
      fmt::format("nonzeros must be from 1 to the size, {}, not {}", options.size, count));
}

template <class T>
Matrix<T> sketched(const Sketch& sketch, const Operand<T>& x, const ApplyOptions& options) {
  Context context(options.threads, options.progress);
  return apply_sketch(context, sketch, *make_source(x, {"X"}), options.first_row);
}

template <class T>
Matrix<T> sketched_product(const Sketch& sketch, const Operand<T>& a, const Operand<T>& b,
                           const ApplyOptions& options) {
  Context context(options.threads, options.progress);
  const SourcePair<T> sources(a, b);
  require_memory(a.rows(), b.cols(), sizeof(T));
  const Matrix<T> right = apply_sketch(context, sketch, sources.right(), options.first_row);
  if (sources.symmetric()) return multiply_sources<T>(context, right, right);
  const Matrix<T> left = apply_sketch(context, sketch, sources.left(), options.first_row);
  return multiply_sources<T>(context, left, right);
}

}  // namespace

template <class T>
Matrix<T> apply_sketch(Context& context, const Sketch& sketch, const Source<T>& source,
                       Index first_row) {
  if (first_row < 0 || first_row > Index{1} << 62U) {
    throw ArgumentError(fmt::format("first_row must be from 0 to 2^62, not {}", first_row));
  }
  require_memory(sketch.size(), std::max<Index>(source.width(), 16), sizeof(T));
  // These are multiplied as the dense matrices that they are. A transform would fill in sparse
  // data.
  if (sketch.kind() == SketchKind::gaussian || sketch.kind() == SketchKind::sign ||
      (sketch.kind() == SketchKind::hadamard && source.sparse())) {
    return multiply_sources(context, DenseRows<T>(sketch, {first_row, source.terms()}), source);
  }
  Matrix<T> result = zero_matrix<T>(context, sketch.size(), source.width());
  if (source.width() > 0) add_slabs(context, sketch, source, first_row, result.view());
  if (std::isfinite(mirror_and_measure(context, result.view(), false))) return result;
  require_finite(context, source);
  throw DataError("the sketch of " + source.name().matrix + " overflows");
}

SKETCHMUL_INSTANTIATE(apply_sketch);

std::string_view to_string(SketchKind kind) {
  return kind_names.at(static_cast<std::size_t>(kind));
}

SketchKind parse_sketch_kind(std::string_view name) {
  return parse_name<SketchKind>(kind_names, name, "kind");
}

Sketch::Sketch(SketchKind kind, const SketchOptions& options)
    : kind_(kind),
      size_(checked_size(options.size)),
      nonzeros_(resolve_nonzeros(kind, options)),
      seed_(resolve_seed(options.rng)) {}

Matrix<float> Sketch::apply(const Operand<float>& x, const ApplyOptions& options) const {
  return sketched(*this, x, options);
}
Matrix<double> Sketch::apply(const Operand<double>& x, const ApplyOptions& options) const {
  return sketched(*this, x, options);
}

Matrix<float> Sketch::matmul(const Operand<float>& a, const Operand<float>& b,
                             const ApplyOptions& options) const {
  return sketched_product(*this, a, b, options);
}
Matrix<double> Sketch::matmul(const Operand<double>& a, const Operand<double>& b,
                              const ApplyOptions& options) const {
  return sketched_product(*this, a, b, options);
}

}  // namespace sketchmul
