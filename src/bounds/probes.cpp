#include "bounds/probes.hpp"

#include <numeric>

#include "bounds/spectral_bound.hpp"
#include "engine/algebra.hpp"
#include "engine/multiply.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/wide_product.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

// Fewer probes say too little about the largest singular value to repay its share of δ.
constexpr Index least_sharp_probes = 8;
constexpr double unbounded = std::numeric_limits<double>::infinity();

/// Bounds ‖E‖ from the Frobenius norm of P = Ω·Eᵀ and the share of that which ‖P‖₂ has.
double bound_from_probes(Index count, double norm, double top, Risk risk) {
  // The tail bound of χ² is proved for levels below the mean.
  const auto floor = [&](Risk part) {
    return chi_squared_floor(count, std::max(std::move(part).spend(), 1.0));
  };
  if (count < least_sharp_probes) return norm / std::sqrt(floor(std::move(risk)));
  // The worst case, of an E with rank one. The same level bounds ‖E‖₂, with a risk of its own.
  const double q = std::min(floor(risk.split(1.0 / 3)), floor(risk.split(0.5)));
  const auto t = static_cast<double>(count);
  const double a = top * std::sqrt(std::move(risk).spend() / (t * q));
  return norm * std::min(1 / std::sqrt(q), a + std::sqrt(a * a + 1 / t));
}

/// ‖rows‖₂ over the Frobenius norm, which is given.
double top_share_of(Matrix<double> rows, double norm) {
  if (!std::isnormal(norm)) return 1;
  for (Index i = 0; i < rows.size(); ++i) rows.data()[i] /= norm;
  const Matrix<double> gram = multiplied<double>(rows.view(), rows.view().transposed());
  // The slack is far above the rounding of this small problem.
  return std::min(1.001 * std::sqrt(symmetric_eigensystem(gram.view()).values.front()), 1.0);
}

}  // namespace

void ProbedTerms::merge(const ProbedTerms& other, double factor) {
  const double size = std::abs(factor);
  sizes.merge({size * other.sizes.mass, size * other.sizes.left, other.sizes.right});
  if (other.sums.size() == 0) return;
  if (sums.size() == 0) sums = Matrix<double>::zeros(other.sums.rows(), other.sums.cols());
  compensated = other.compensated;
  if (!compensated) return add_to<double>(sums.view(), other.sums.view(), factor);
  // Each half as one row, times the factor as a number whose low part is zero.
  const Index half = sums.size() / 2;
  const double factors[] = {factor, factor, 0, 0};
  add_compensated_product<double>(row_major(sums.data(), 2, half), row_major(&factors[0], 2, 2),
                                  row_major(other.sums.data(), 2, half));
}

Probes::Probes(const ProductShape& shape, ProbeChoice choice)
    : shape_(shape), choice_(choice), vectors_(choice.rows(), shape.cols) {
  vectors_.clear();
  StreamFor<Purpose::probe>(choice.seed, choice.attempt).fill_normal(0, vectors_.top(choice.count));
}

template <class T>
void Probes::add_product(MatrixView<double> c, MatrixView<const double> a,
                         MatrixView<const T> b) const {
  (choice_.compensated ? add_compensated_product<T> : add_wide_product<T>)(c, a, b);
}

template <class T>
void Probes::probe(Panel<const T> terms, MatrixView<double> sums) const {
  Tile<double> coordinates(choice_.rows(), terms.left.rows);
  coordinates.clear();
  add_product(coordinates.view(), vectors_.view(), terms.right.transposed());
  add_product(sums, coordinates.view(), terms.left);
}

template <class T>
ProbedTerms Probes::probe(Panel<const T> terms) const {
  ProbedTerms probed{choice_.compensated, Matrix<double>::zeros(choice_.rows(), shape_.rows),
                     sizes_of(terms)};
  probe(terms, probed.sums.view());
  return probed;
}

bool Probes::finite() const {
  return std::all_of(truth_.sums.data(), truth_.sums.data() + truth_.sums.size(),
                     [](double x) { return std::isfinite(x); });
}

template <class T>
Probes::Verdict Probes::judge(Context& context, ConstView<T> result, Risk risk) const {
  ProbedResult seen = unseen_result();
  for_each_band(context, result.rows, result.cols,
                [&](Range rows) { show<T>(result, rows, seen); });
  return judge<T>(result, std::move(seen), std::move(risk));
}

Probes::ProbedResult Probes::unseen_result() const {
  return {{choice_.compensated, Matrix<double>::zeros(choice_.rows(), shape_.rows)},
          std::vector<double>(shape_.rows)};
}

template <class T>
void Probes::show(ConstView<T> result, Range rows, ProbedResult& seen) const {
  constexpr Index height = 12;
  for (Index i = 0; i < rows.pieces(height); ++i) {
    const Range piece = rows.piece(i, height);
    const MatrixView<const T> part = result.row_range(piece.first, piece.count);
    seen.squares[piece.first] = sum_of_squares<T>(part);
    add_product(seen.products.sums.view().block(0, piece.first, choice_.rows(), piece.count),
                vectors_.view(), part.transposed());
  }
}

template <class T>
Probes::Verdict Probes::judge(ConstView<T> result, ProbedResult seen, Risk risk) const {
  const double total = std::accumulate(seen.squares.begin(), seen.squares.end(), 0.0);
  const double norm = is_safe(total) ? std::sqrt(total) : norm_by_scaling(result);
  seen.products.merge(truth_, -1);
  return {norm, bound(seen.products, norm, std::move(risk))};
}

double Probes::judge(const ProbedTerms& terms, double factor, Risk risk) const {
  ProbedTerms gap = truth_;
  gap.merge(terms, -factor);
  return bound(gap, 0, std::move(risk));
}

double Probes::bound(const ProbedTerms& gap, double result_norm, Risk risk) const {
  const Index count = choice_.count;
  if (gap.sums.size() == 0) return unseen_;
  Matrix<double> probed(gap.sums.view().row_range(0, count));
  if (gap.compensated) add_to<double>(probed.view(), gap.sums.view().row_range(count, count));
  // The probes' own sums, in the worst case: along a term, over the terms, and between results.
  const Index depth = shape_.cols + 2 * shape_.terms + 512;
  const double gamma = rounding_error<double>(depth);
  const double length = std::sqrt(sum_of_squares<double>(vectors_.view()));
  const double lost = underflow<double>(shape_) + underflow<double>(shape_.cols) * gap.sizes.left *
                                                      std::sqrt(static_cast<double>(depth));
  const double own =
      length * ((gap.compensated ? 4 * gamma * gamma : gamma) * (gap.sizes.mass + result_norm)) +
      4 * static_cast<double>(count) * lost;
  const double norm = norm_of(probed.view());
  if (!std::isfinite(norm + own + unseen_)) return unbounded;
  const double top = count < least_sharp_probes ? 1 : top_share_of(std::move(probed), norm);
  const double widened = (1 + gamma) * norm + own;
  return bound_from_probes(count, widened, (top * norm + own) / widened, std::move(risk)) + unseen_;
}

double probe_margin(Index count, double delta, double top_share) {
  const auto t = static_cast<double>(count);
  // P has the spectrum of the error, blurred by its having only t rows.
  const double top = std::sqrt(std::min(1.05 / t + top_share * (1 + 4 / std::sqrt(t)), 1.0));
  return bound_from_probes(count, std::sqrt(t), top, Risk(delta));
}

template void Probes::probe(Panel<const float>, MatrixView<double>) const;
template void Probes::probe(Panel<const double>, MatrixView<double>) const;
template ProbedTerms Probes::probe(Panel<const float>) const;
template ProbedTerms Probes::probe(Panel<const double>) const;
template void Probes::show<float>(ConstView<float>, Range, ProbedResult&) const;
template void Probes::show<double>(ConstView<double>, Range, ProbedResult&) const;
template Probes::Verdict Probes::judge<float>(ConstView<float>, ProbedResult, Risk) const;
template Probes::Verdict Probes::judge<double>(ConstView<double>, ProbedResult, Risk) const;
template Probes::Verdict Probes::judge<float>(Context&, ConstView<float>, Risk) const;
template Probes::Verdict Probes::judge<double>(Context&, ConstView<double>, Risk) const;

}  // namespace sketchmul
