#include "factor/system.hpp"

#include <cmath>
#include <numeric>

#include "engine/algebra.hpp"
#include "estimators/sketch/apply.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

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

}  // namespace

template <class T>
System::System(Context& context, const Source<T>& a, const Source<T>& b,
               const LstsqOptions& options)
    : roots_(options.weights ? square_roots(*options.weights) : std::vector<double>(a.terms(), 1)),
      means_(a.width()) {
  load_targets(context, b, options.center);
  if constexpr (std::is_same_v<T, double>) {
    if (!options.center && !options.weights) x_.emplace(a);
  }
  if (x_) return;
  WeightedMoments centre;
  std::vector<double> kept(a.width(), 1);
  if (options.center) {
    centre = weighted_moments(context, a, roots_);
    means_ = centre.means;
    flat_ = flat_columns(context, a, means_, roots_);
    for (const Index j : flat_) kept[j] = 0;
  }
  auto weighted = std::make_unique<WeightedSource<double, T>>(a, roots_, centre, std::move(kept));
  x_.emplace(*weighted, weighted->remainder());
  weighted_ = std::move(weighted);
}

template <class T>
void System::load_targets(Context& context, const Source<T>& b, bool center) {
  require_finite(context, b);
  const WeightedMoments centre = center ? weighted_moments(context, b, roots_) : WeightedMoments{};
  target_means_ = center ? centre.means : std::vector<double>(b.width());
  const WeightedSource<double, T> weighted(b, roots_, centre);
  targets_ = Matrix<double>(b.terms(), b.width());
  MappedMatrix<double>(weighted, weighted.remainder()).write({0, b.terms()}, targets_.view());
  for (const double norm : column_norms(targets_.view())) {
    if (!std::isfinite(norm)) throw DataError("the norm of a column of b overflows");
    target_scales_.push_back(norm > 1e-300 ? std::ldexp(1.0, -std::ilogb(norm)) : 1);
  }
  scale_rows(targets_.view().transposed(), target_scales_);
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

Matrix<double> System::sketched(Context& context, const Sketch& sketch) const {
  Matrix<double> result = apply_sketch(context, sketch, x_->source());
  const std::vector<double>& remaining = x_->remainder().means;
  if (remaining.empty()) return result;
  const Matrix<double> roots =
      apply_sketch(context, sketch, *make_source<double>(row_major(roots_.data(), rows(), 1), {}));
  multiply<double>(context, roots.view(), row_major(remaining.data(), 1, cols()), result.view(), -1,
                   1);
  return result;
}

double System::norm(Context& context) const {
  const std::vector<double> norms = term_norms(context, x_->source());
  return norm_of(row_major(norms.data(), 1, rows()));
}

Gradients System::gradients(Context& context, MatrixView<const double> vectors,
                            bool from_targets) const {
  Matrix<double> negated(vectors);
  scale_rows(negated.view(), std::vector<double>(vectors.rows, -1));
  Sweep<double> sweep =
      x_->sweep(context, negated.view(), from_targets ? targets() : MatrixView<const double>());
  Gradients result{std::move(sweep.moments), {}};
  for (Index k = 0; k < vectors.rows; ++k) result.squares.push_back(sweep.overlap(k, k));
  return result;
}

template System::System(Context&, const Source<float>&, const Source<float>&, const LstsqOptions&);
template System::System(Context&, const Source<double>&, const Source<double>&,
                        const LstsqOptions&);

}  // namespace sketchmul
