#include "bounds/probes.hpp"

#include "bounds/certificate.hpp"
#include "bounds/tolerance.hpp"
#include "engine/algebra.hpp"
#include "engine/multiply.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/wide_product.hpp"

namespace sketchmul {
namespace {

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

template <class T>
void ProbeVectors::add_product(MatrixView<double> c, MatrixView<const double> a,
                               MatrixView<const T> b) const {
  (compensated ? add_compensated_product<T> : add_wide_product<T>)(c, a, b);
}

template <class T>
void ProbeVectors::probe(Panel<const T> terms, MatrixView<double> sums) const {
  Tile<double> coordinates(rows.rows(), terms.left.rows);
  coordinates.clear();
  add_product(coordinates.view(), rows.view(), terms.right.transposed());
  add_product(sums, coordinates.view(), terms.left);
}

Probes::Probes(const ProductShape& shape, Index count, const StreamFor<Purpose::probe>& stream,
               bool compensated)
    : shape_(shape),
      count_(count),
      vectors_{Tile<double>(compensated ? 2 * count : count, shape.cols), compensated} {
  vectors_.rows.clear();
  stream.fill_normal(0, vectors_.rows.top(count));
}

template <class T>
ProbedTerms Probes::probe(Panel<const T> terms) const {
  ProbedTerms probed{vectors_.compensated, Matrix<double>::zeros(vectors_.rows.rows(), shape_.rows),
                     sizes_of(terms)};
  vectors_.probe(terms, probed.sums.view());
  return probed;
}

bool Probes::finite() const {
  return std::all_of(truth_.sums.data(), truth_.sums.data() + truth_.sums.size(),
                     [](double x) { return std::isfinite(x); });
}

template <class T>
double Probes::judge(Context& context, ConstView<T> result, double norm, Risk risk) const {
  const Index count = vectors_.rows.rows();
  ProbedTerms gap{vectors_.compensated, Matrix<double>::zeros(count, shape_.rows)};
  for_each_band(context, result.rows, result.cols, [&](Range rows) {
    vectors_.add_product(gap.sums.view().block(0, rows.first, count, rows.count),
                         vectors_.rows.view(),
                         result.row_range(rows.first, rows.count).transposed());
  });
  gap.merge(truth_, -1);
  return bound(gap, norm, std::move(risk));
}

double Probes::judge(const ProbedTerms& terms, double factor, Risk risk) const {
  ProbedTerms gap = truth_;
  gap.merge(terms, -factor);
  return bound(gap, 0, std::move(risk));
}

double Probes::bound(const ProbedTerms& gap, double result_norm, Risk risk) const {
  const Index count = count_;
  if (gap.sums.size() == 0) return unseen_;
  Matrix<double> probed(gap.sums.view().row_range(0, count));
  if (gap.compensated) add_to<double>(probed.view(), gap.sums.view().row_range(count, count));
  // The probes' own sums, in the worst case: along a term, over the terms, and between results.
  const Index depth = shape_.cols + 2 * shape_.terms + 512;
  const double gamma = rounding_error<double>(depth);
  const double length = std::sqrt(sum_of_squares<double>(vectors_.rows.view()));
  const double lost = underflow<double>(shape_) + underflow<double>(shape_.cols) * gap.sizes.left *
                                                      std::sqrt(static_cast<double>(depth));
  const double own =
      length * ((gap.compensated ? 4 * gamma * gamma : gamma) * (gap.sizes.mass + result_norm)) +
      4 * static_cast<double>(count) * lost;
  const double norm = norm_of(probed.view());
  if (!std::isfinite(norm + own + unseen_)) return unbounded;
  const double top =
      count < least_sharp_probes ? norm : std::min(spectral_norm(probed.view()), norm);
  const double widened = (1 + gamma) * norm + own;
  return bound_from_probes(count, widened, (top + own) / widened, std::move(risk)) + unseen_;
}

double probe_margin(Index count, double delta, double top_share) {
  const auto t = static_cast<double>(count);
  // P has the spectrum of the error, blurred by its having only t rows.
  const double top = std::sqrt(std::min(1.05 / t + top_share * (1 + 4 / std::sqrt(t)), 1.0));
  return bound_from_probes(count, std::sqrt(t), top, Risk(delta));
}

template void ProbeVectors::probe(Panel<const float>, MatrixView<double>) const;
template void ProbeVectors::probe(Panel<const double>, MatrixView<double>) const;
template ProbedTerms Probes::probe(Panel<const float>) const;
template ProbedTerms Probes::probe(Panel<const double>) const;
template double Probes::judge<float>(Context&, ConstView<float>, double, Risk) const;
template double Probes::judge<double>(Context&, ConstView<double>, double, Risk) const;

}  // namespace sketchmul
