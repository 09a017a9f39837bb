#include "factor/system.hpp"

#include <cmath>
#include <numeric>

#include "gemm/algebra.hpp"
#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/tile_product.hpp"
#include "pass/centring.hpp"
#include "pass/finite.hpp"
#include "pass/norms.hpp"
#include "pass/reduce.hpp"
#include "sketch/apply.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

// From this many vectors on, arithmetic outweighs reading, and BLAS does it faster.
constexpr Index many_vectors = 12;

/// to = diag(roots)·(from − 1·meansᵀ)
template <class T>
void centre_and_weigh(MatrixView<const T> from, const double* means, const double* roots,
                      MatrixView<double> to) {
  for (Index i = 0; i < from.rows; ++i) {
    double* const row = to.row(i);
    const T* const entries = from.row(i);
    const double root = roots[i];
    if (from.col_stride == 1) {
#pragma omp simd
      for (Index j = 0; j < from.cols; ++j) row[j] = root * (entries[j] - means[j]);
    } else {
      for (Index j = 0; j < from.cols; ++j) row[j] = root * (from(i, j) - means[j]);
    }
  }
}

template <class T>
bool rounds_to(T entry, double mean) {
  constexpr double allowed = System::noise_in_epsilons * std::numeric_limits<T>::epsilon();
  return std::abs(entry - mean) < allowed * std::abs(mean);
}

template <class T>
std::vector<Index> flat_columns(const SparseMatrix<T>& a, std::span<const double> means,
                                std::span<const double> roots) {
  std::vector<Index> matches(a.cols);
  Index rows = 0;
  for (Index i = 0; i < a.rows; ++i) {
    if (roots[i] == 0) continue;
    ++rows;
    for (Index e = a.offsets[i]; e < a.offsets[i + 1]; ++e) {
      matches[a.columns[e]] += rounds_to(a.values[e], means[a.columns[e]]) ? 1 : 0;
    }
  }
  std::vector<Index> flat;
  for (Index j = 0; j < a.cols; ++j) {
    if (matches[j] == rows) flat.push_back(j);
  }
  return flat;
}

/// The columns in which every row that has any weight rounds to the mean. Most show otherwise in
/// the first row, and reading stops when all have.
template <class T>
std::vector<Index> flat_columns(Context& context, const Source<T>& a, std::span<const double> means,
                                std::span<const double> roots) {
  if (a.sparse()) return flat_columns(*a.sparse(), means, roots);
  std::vector<Index> flat(a.width());
  std::iota(flat.begin(), flat.end(), 0);
  const Range all{0, a.terms()};
  const Index block = terms_per_block<T>(a.width());
  Tile<T> scratch;
  for (Index b = 0; b < all.pieces(block) && !flat.empty(); ++b) {
    context.poll();
    const MatrixView<const T> rows = a.read(all.piece(b, block), scratch);
    for (Index i = 0; i < rows.rows; ++i) {
      if (roots[b * block + i] == 0) continue;
      std::erase_if(flat, [&](Index j) { return !rounds_to(rows(i, j), means[j]); });
    }
  }
  return flat;
}

/// r += X·v, then sums += rᵀX, for each vector v. The kernels read whole cache lines, so only the
/// columns that do not fill one are copied, unless the rows are not contiguous.
void sweep_tile(MatrixView<const double> x, const Tile<double>& vectors, MatrixView<double> r,
                MatrixView<double> sums, Tile<double>& copied) {
  const Index whole = x.col_stride == 1 ? x.cols / Tile<double>::line * Tile<double>::line : 0;
  const Index rest = x.cols - whole;
  if (rest > 0) {
    copied.reserve(x.rows, rest);
    load<double>(x.block(0, whole, x.rows, rest), copied.top(x.rows));
  }
  const MatrixView<const double> parts[] = {x.block(0, 0, x.rows, whole), copied.top(x.rows)};
  const Index firsts[] = {0, whole};
  const int begin = whole > 0 ? 0 : 1;
  const int end = rest > 0 ? 2 : 1;
  for (int i = begin; i < end; ++i) {
    add_dots<double>(r, parts[i], vectors.view().block(0, firsts[i], r.cols, parts[i].cols));
  }
  for (int i = begin; i < end; ++i) {
    small_gemm<double>(sums.block(0, firsts[i], r.cols, parts[i].cols), r.transposed(), parts[i],
                       Update::add);
  }
}

/// Both products are made while a few rows of X are in cache.
void sweep_dense(const Source<double>& source, Range rows, const Tile<double>& vectors,
                 MatrixView<double> r, MatrixView<double> sums, Tile<double>& scratch,
                 Tile<double>& copied) {
  const bool many = vectors.rows() >= many_vectors;
  const Index height = many ? 256 : std::clamp<Index>(16384 / source.width() / 8 * 8, 8, 256);
  const Index slab = round_up(terms_per_block<double>(source.width(), Index{256} << 10U), height);
  for (Index s = 0; s < rows.pieces(slab); ++s) {
    const MatrixView<const double> block = source.read(rows.piece(s, slab), scratch);
    for (Index top = 0; top < block.rows; top += height) {
      const MatrixView<const double> x = block.row_range(top, std::min(height, block.rows - top));
      const MatrixView<double> part = r.row_range(s * slab + top, x.rows);
      if (many) {
        gemm<double>(part, x, vectors.view().transposed(), 1, 1);
        gemm<double>(sums, part.transposed(), x, 1, 1);
      } else {
        sweep_tile(x, vectors, part, sums, copied);
      }
    }
  }
}

void sweep_sparse(const SparseMatrix<double>& x, Range rows, const Tile<double>& vectors,
                  MatrixView<double> r, MatrixView<double> sums) {
  for (Index k = 0; k < vectors.rows(); ++k) {
    const double* const vector = vectors.row(k);
    double* const sum = sums.row(k);
    for (Index i = rows.first; i < rows.end(); ++i) {
      const Index end = x.offsets[i + 1];
      double residual = r(i - rows.first, k);
      for (Index e = x.offsets[i]; e < end; ++e) residual += x.values[e] * vector[x.columns[e]];
      for (Index e = x.offsets[i]; e < end; ++e) sum[x.columns[e]] += x.values[e] * residual;
      r(i - rows.first, k) = residual;
    }
  }
}

/// Rows that make a task worth the merging of its sums.
Index block_length(const Source<double>& source) {
  const Index entries = source.sparse() ? std::ssize(source.sparse()->values) : 0;
  const Index sparse_blocks =
      std::max<Index>(entries / std::max<Index>(8 * source.width(), 65536), 1);
  if (source.sparse()) return ceil_div(source.terms(), sparse_blocks);
  return std::max<Index>(terms_per_block<double>(source.width(), Index{16} << 20U), 256);
}

}  // namespace

template <class T>
System::System(Context& context, const Source<T>& a, const Source<T>& b,
               const LstsqOptions& options)
    : roots_(a.terms(), 1), means_(a.width()), target_means_(b.width()) {
  const std::span<const double> weights = options.weights.value_or(std::span<const double>());
  std::transform(weights.begin(), weights.end(), roots_.begin(),
                 [](double weight) { return std::sqrt(weight); });
  load_targets(context, b, options);
  if (options.center) {
    means_ = column_means(context, a, weights);
    flat_ = flat_columns(context, a, means_, roots_);
  }
  if constexpr (std::is_same_v<T, double>) {
    if (!options.center && !options.weights) stored_ = &a;
  }
  if (stored_ != nullptr) return;
  if (a.sparse()) {
    adapt_sparse(*a.sparse());
  } else {
    adapt_dense(a);
  }
  stored_ = adapted_.get();
}

template <class T>
void System::load_targets(Context& context, const Source<T>& b, const LstsqOptions& options) {
  require_finite(context, b);
  if (options.center) {
    target_means_ = column_means(context, b, options.weights.value_or(std::span<const double>()));
  }
  targets_ = Matrix<double>(b.terms(), b.width());
  Tile<T> scratch;
  centre_and_weigh(b.read({0, b.terms()}, scratch), target_means_.data(), roots_.data(),
                   targets_.view());
  for (const double norm : column_norms(targets_.view())) {
    if (!std::isfinite(norm)) throw DataError("the norm of a column of b overflows");
    target_scales_.push_back(norm > 1e-300 ? std::ldexp(1.0, -std::ilogb(norm)) : 1);
  }
  scale_rows(targets_.view().transposed(), target_scales_);
}

template <class T>
void System::adapt_dense(const Source<T>& a) {
  adapted_ = std::make_unique<ComputedRows>(
      a.terms(), a.width(), [this, &a](Range rows, MatrixView<double> to) {
        Tile<T> scratch;
        centre_and_weigh(a.read(rows, scratch), means_.data(), roots_.data() + rows.first, to);
        for (const Index j : flat_) fill(to.block(0, j, to.rows, 1), 0);
      });
}

template <class T>
void System::adapt_sparse(const SparseMatrix<T>& a) {
  auto [rows, remaining] = centre_full_columns<double>(a, means_);
  std::vector<double> kept(a.cols, 1);
  for (const Index j : flat_) kept[j] = remaining[j] = 0;
  for (Index i = 0; i < rows.rows; ++i) {
    for (Index e = rows.offsets[i]; e < rows.offsets[i + 1]; ++e) {
      rows.values[e] *= roots_[i] * kept[rows.columns[e]];
    }
  }
  adapted_ = make_source<double>(rows, {"A"});
  if (std::any_of(remaining.begin(), remaining.end(), [](double mean) { return mean != 0; })) {
    remaining_ = Matrix<double>(row_major(remaining.data(), 1, a.cols));
  }
}

double System::intercept(Index k, std::span<const double> x) const {
  return target_means_[k] - std::inner_product(x.begin(), x.end(), means_.begin(), 0.0);
}

std::vector<double> System::centring_noise(double epsilon) const {
  const double each = noise_in_epsilons * epsilon * norm_of(row_major(roots_.data(), 1, rows()));
  std::vector<double> noise(cols());
  for (Index j = 0; j < cols(); ++j) noise[j] = each * std::abs(means_[j]);
  for (const Index j : flat_) noise[j] = 0;
  return noise;
}

void System::write(Range rows, MatrixView<double> to) const {
  Tile<double> scratch;
  load<double>(stored_->read(rows, scratch), to);
  if (remaining_.size() == 0) return;
  gemm<double>(to, row_major(roots_.data() + rows.first, rows.count, 1), remaining_.view(), -1, 1);
}

Matrix<double> System::sketched(Context& context, const Sketch& sketch) const {
  Matrix<double> result = apply_sketch(context, sketch, *stored_);
  if (remaining_.size() == 0) return result;
  const Matrix<double> roots =
      apply_sketch(context, sketch, *make_source<double>(row_major(roots_.data(), rows(), 1), {}));
  multiply<double>(context, roots.view(), remaining_.view(), result.view(), -1, 1);
  return result;
}

double System::norm(Context& context) const {
  const std::vector<double> norms = term_norms(context, *stored_);
  return norm_of(row_major(norms.data(), 1, rows()));
}

Gradients System::gradients(Context& context, MatrixView<const double> vectors,
                            bool from_targets) const {
  const Index count = vectors.rows;
  Tile<double> negated(vectors);
  scale_rows(negated.view(), std::vector<double>(count, -1));
  Matrix<double> r = from_targets ? targets_ : Matrix<double>::zeros(rows(), count);
  const MatrixView<const double> roots = row_major(roots_.data(), rows(), 1);
  if (remaining_.size() > 0) {
    const Matrix<double> offsets = multiplied<double>(remaining_.view(), vectors.transposed());
    gemm<double>(r.view(), roots, offsets.view(), 1, 1);
  }
  Gradients result{Matrix<double>::zeros(count, cols()), std::vector<double>(count)};
  const Range all{0, rows()};
  const Index block = block_length(*stored_);
  std::vector<Tile<double>> scratch(context.threads());
  std::vector<Tile<double>> tiles(context.threads());
  reduce_in_order(
      context, all.pieces(block), [&] { return Tile<double>(count, cols()); },
      [&](Index task, Tile<double>& sums, int worker) {
        const Range piece = all.piece(task, block);
        const MatrixView<double> part = r.view().row_range(piece.first, piece.count);
        sums.clear();
        if (stored_->sparse()) {
          return sweep_sparse(*stored_->sparse(), piece, negated, part, sums.view());
        }
        sweep_dense(*stored_, piece, negated, part, sums.view(), scratch[worker], tiles[worker]);
      },
      [&](Index /*task*/, const Tile<double>& sums) {
        add_to<double>(result.rows.view(), sums.view());
      });
  if (remaining_.size() > 0) {
    const Matrix<double> totals = multiplied<double>(r.view().transposed(), roots);
    gemm<double>(result.rows.view(), totals.view(), remaining_.view(), -1, 1);
  }
  for (Index i = 0; i < rows(); ++i) {
    for (Index k = 0; k < count; ++k) result.squares[k] += r(i, k) * r(i, k);
  }
  return result;
}

template System::System(Context&, const Source<float>&, const Source<float>&, const LstsqOptions&);
template System::System(Context&, const Source<double>&, const Source<double>&,
                        const LstsqOptions&);

}  // namespace sketchmul
