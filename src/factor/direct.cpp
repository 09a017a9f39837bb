#include "factor/solvers.hpp"

#include <cmath>

#include "engine/algebra.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

/// How far R·W may move when W is confined. Each correction of x then still gains a digit.
constexpr double most_confining_change = 0.05;

/// `whitening` gives W = D⁻¹VΣ⁻¹ for the columns' units D, whereas the shortest solution lies in
/// the span of the rows, that of D·V. Projecting W onto it leaves R·W as it was. If the
/// units differ so much that rounding undoes this, W is kept: a good fit matters more than a short
/// one.
Matrix<double> confine_to_row_space(Context& context, MatrixView<const double> r, Matrix<double>& w,
                                    std::span<const double> lengths) {
  Matrix<double> basis(w.view().transposed());
  scale_rows(basis.view().transposed(), lengths);
  scale_rows(basis.view().transposed(), lengths);
  orthonormalize_rows(basis.view());
  Matrix<double> confined =
      times(context, basis.view().transposed(), times(context, basis.view(), w.view()).view());
  Matrix<double> change = confined;
  add_to<double>(change.view(), w.view(), -1);
  if (norm_of(times(context, r, change.view()).view()) < most_confining_change) {
    w = std::move(confined);
  }
  return basis;
}

double scaled_norm(Matrix<double> w, std::span<const double> lengths) {
  scale_rows(w.view(), lengths);
  return norm_of(w.view());
}

}  // namespace

Factored solve_by_qr(Context& context, const Source<double>& x, MatrixView<const double> targets,
                     double ridge, const RankRule& rule) {
  const Index cols = x.width();
  const Matrix<double> joint = triangular_factor(context, x, targets, ridge);
  const MatrixView<const double> r = joint.view().block(0, 0, cols, cols);
  std::vector<double> lengths = column_norms(r);
  Matrix<double> w = whitening(r, rule);
  Factored result{Matrix<double>::zeros(targets.cols, cols), w.cols()};
  if (result.rank < cols)
    result.row_space = confine_to_row_space(context, r, w, rule.units(lengths));

  // x += W·(RW)ᵀ·(c − Rx). Repeating it repairs the rounding of the explicit inverse, and what
  // confining it has changed, by a digit each time at least.
  const Matrix<double> left = result.rank < cols ? times(context, r, w.view()) : Matrix<double>();
  const int corrections = result.rank < cols ? 16 : 4;
  for (int repeat = 0; repeat < corrections; ++repeat) {
    Matrix<double> rest(joint.view().block(0, cols, cols, targets.cols).transposed());
    multiply<double>(context, result.solutions.view(), r.transposed(), rest.view(), -1, 1);
    if (result.rank < cols) rest = times(context, rest.view(), left.view());
    multiply<double>(context, rest.view(), w.view().transposed(), result.solutions.view(), 1, 1);
  }
  const double condition = scaled_norm(w, lengths);
  result.preconditioner = {std::move(w), std::move(lengths), condition};
  return result;
}

std::optional<Factored> solve_by_gram(Context& context, MatrixView<const double> x,
                                      MatrixView<const double> targets, double ridge,
                                      const RankRule& rule) {
  context.stage("factoring");
  Matrix<double> gram = gram_of(context, x);
  std::vector<double> lengths(x.cols);
  for (Index j = 0; j < x.cols; ++j) lengths[j] = std::sqrt(gram(j, j) += ridge);
  InverseCholesky inverse = inverse_cholesky(gram.view());
  const double rounding = static_cast<double>(x.cols) * std::numeric_limits<double>::epsilon();
  if (inverse.growth * 100 * rounding > 1) return std::nullopt;
  if (scaled_norm(inverse.w, rule.units(lengths)) * rule.tolerance > 1) return std::nullopt;
  const Matrix<double> half =
      times(context, times(context, targets.transposed(), x).view(), inverse.w.view());
  return Factored{times(context, half.view(), inverse.w.view().transposed()),
                  x.cols,
                  {std::move(inverse.w), std::move(lengths), std::sqrt(inverse.growth)}};
}

Factored solve_by_svd(Context& context, MatrixView<const double> x,
                      MatrixView<const double> targets, double ridge, const RankRule& rule) {
  context.stage("factoring");
  const SingularSystem svd = wide_singular_system(context, x);
  std::vector<double> noise = column_norms(x);
  for (Index j = 0; j < x.cols; ++j) noise[j] = rule.rounding * noise[j] + rule.noise[j];
  std::vector<double> gains;
  Index rank = 0;
  for (Index i = 0; i < std::ssize(svd.values); ++i) {
    const double value = svd.values[i];
    const bool kept = value > entry_rounding<double> * svd.values.front() &&
                      value > magnitude_along(&svd.right(i, 0), noise);
    gains.push_back(kept ? 1 / (value + ridge / value) : 0);
    rank += kept ? 1 : 0;
  }
  Matrix<double> inner = times(context, svd.left.view().transposed(), targets);
  scale_rows(inner.view(), gains);
  return {times(context, inner.view().transposed(), svd.right.view()), ridge > 0 ? x.cols : rank};
}

}  // namespace sketchmul
