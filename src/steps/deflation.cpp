#include "steps/deflation.hpp"

#include <cmath>
#include <numeric>

#include "bounds/rounding.hpp"
#include "engine/algebra.hpp"
#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

// Fitting by a direction this nearly dependent on the others would magnify rounding errors.
constexpr double least_independence = 1e-4;

using Wide = MatrixView<const double>;

/// The first `rows` × `cols` of Σ uₖvₖᵀ, about the means if `terms` is not zero. The last row of
/// `raw` is then Σ vₖ, and `sums` is Σ uₖ as a column.
Matrix<double> centre(Wide raw, Wide sums, Index rows, Index cols, double terms) {
  Matrix<double> result(raw.block(0, 0, rows, cols));
  if (terms == 0) return result;
  for (Index i = 0; i < rows; ++i) {
    add_to<double>(result.view().row_range(i, 1), raw.block(rows, 0, 1, cols), -sums(i, 0) / terms);
  }
  return result;
}

/// A projection's sums for one side, about the means if it has them.
template <class T>
struct CentredSums {
  CentredSums(const Projection<T>& projection, const Problem<T>& problem)
      : raw(projection),
        directions(projection.overlap.rows() - (problem.centred ? 1 : 0)),
        terms(problem.centred ? static_cast<double>(problem.shape().terms) : 0) {}

  /// Σ yₖ of a side, as a column.
  Wide coordinate_sums(std::size_t side) const {
    const Wide overlap = side == 0 ? raw.overlap.view() : raw.overlap.view().transposed();
    return overlap.block(0, directions, directions, terms > 0 ? 1 : 0);
  }
  Matrix<double> overlap() const {
    return centre(raw.overlap.view(), coordinate_sums(0), directions, directions, terms);
  }
  Matrix<double> moments(std::size_t side) const {
    const Wide moments = raw.sides[side].moments.view();
    return centre(moments, coordinate_sums(raw.sides.size() - 1 - side), directions, moments.cols,
                  terms);
  }

  const Projection<T>& raw;
  Index directions;
  double terms;
};

template <class T>
Matrix<T> stacked(Wide top, Wide bottom) {
  Matrix<T> result(top.rows + bottom.rows, top.cols);
  copy(top, result.view().row_range(0, top.rows));
  copy(bottom, result.view().row_range(top.rows, bottom.rows));
  return result;
}

}  // namespace

template <class T>
double norm_of_terms(Context& context, Panel<const T> terms) {
  if (terms.left.rows == 0) return 0;
  const auto gram = [&](MatrixView<const T> side) {
    return gram_of(context, Matrix<double>(side).view().transposed());
  };
  const Matrix<double> left = gram(terms.left);
  const Matrix<double> right = terms.right.data == terms.left.data ? left : gram(terms.right);
  const double square =
      std::inner_product(left.data(), left.data() + left.size(), right.data(), 0.0);
  const double mass = sizes_of(terms).mass;
  const double gamma = rounding_error<double>(terms.left.cols + terms.right.cols + left.size());
  return std::sqrt(std::max(square - gamma * mass * mass, 0.0));
}

Regression regress(Context& context, Wide overlap, Wide moments, std::span<const double> squares) {
  const Index size = overlap.rows;
  std::vector<double> scales(size);
  for (Index i = 0; i < size; ++i) scales[i] = squares[i] > 1e-30 ? 1 / std::sqrt(squares[i]) : 0;
  Matrix<double> scaled(overlap);
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < size; ++j) scaled(i, j) *= scales[i] * scales[j];
  }
  const Eigensystem system = symmetric_eigensystem(scaled.view());
  Matrix<double> whitening = Matrix<double>::zeros(size, size);
  Index rank = 0;
  double growth = 1;
  for (Index i = 0; i < size && system.values[i] > least_independence; rank = ++i) {
    growth += 1 / system.values[i];
    for (Index j = 0; j < size; ++j) {
      whitening(i, j) = system.vectors(i, j) * scales[j] / std::sqrt(system.values[i]);
    }
  }
  Matrix<double> factor = times(context, whitening.view(), moments);
  // K·YᵀY·Kᵀ should be the identity, on the directions that were kept.
  Matrix<double> defect = multiplied<double>(multiplied<double>(whitening.view(), overlap).view(),
                                             whitening.view().transposed());
  for (Index i = 0; i < rank; ++i) defect(i, i) -= 1;
  const double rounding = norm_of(defect.view()) + growth * rounding_error<double>(8 * size * size);
  return {std::move(whitening), std::move(factor), rounding};
}

template <class T>
Deflation<T>::Deflation(Context& context, const Chunk<T>& chunk, std::span<const Basis<T>> bases,
                        const ProjectionSums<T>& sums, std::optional<PeakWeighing<T>> peaks)
    : chunk_(chunk), lengths_(chunk.problem.shape()) {
  const Index directions = bases.front().size();
  const ProductShape shape = problem().shape();
  // The sums of the blocks are added in float64.
  double algebra =
      rounding_error<double>(directions * (directions + 8) + shape.terms / column_run + 1024);
  if (problem().sides.size() == 1) {
    algebra += split_gram(context, sums.projection);
  } else {
    split_cross(context, sums.projection, bases);
  }
  exact_norm_ = norm_of_terms(context, exact_terms());
  peaks ? weigh_by_peaks(context, sums.projection, algebra, std::move(*peaks))
        : weigh_by_norms(context, bases, sums.projection, algebra);
  // The exact terms are cast to T.
  rounding_.frobenius += product_rounding<T>(shape, 2, sizes_of(exact_terms()).mass) +
                         static_cast<double>(directions) * underflow<T>(shape);
}

// G = FᵀF + Σ rₖrₖᵀ with rₖ = xₖ − Mᵀyₖ, a sum of squares however it is sampled.
template <class T>
double Deflation<T>::split_gram(Context& context, const Projection<T>& projection) {
  const CentredSums sums(projection, problem());
  std::vector<double> squares(sums.directions);
  for (Index j = 0; j < sums.directions; ++j) squares[j] = projection.overlap(j, j);
  const Regression fit = regress(context, sums.overlap().view(), sums.moments(0).view(), squares);
  const Matrix<double> model = times(context, fit.whitening.view().transposed(), fit.factor.view());
  exact_.emplace_back(fit.factor.view());
  add_model(model.view(), projection, 0);
  return fit.rounding;
}

// AB = Uᵀ·(UA·B) + (A·BVᵀ − Uᵀ·UA·BVᵀ)·V + Σ (aₖ − UᵀUaₖ)(bₖ − VᵀVbₖ)ᵀ.
template <class T>
void Deflation<T>::split_cross(Context& context, const Projection<T>& projection,
                               std::span<const Basis<T>> bases) {
  const CentredSums sums(projection, problem());
  const Matrix<double> u(bases[0].rows());
  const Matrix<double> v(bases[1].rows());
  Matrix<double> across = sums.moments(0);
  multiply<double>(context, sums.overlap().view().transposed(), u.view(), across.view(), -1, 1);
  exact_.push_back(stacked<T>(u.view(), across.view()));
  exact_.push_back(stacked<T>(sums.moments(1).view(), v.view()));
  add_model(u.view(), projection, 0);
  add_model(v.view(), projection, 1);
}

/// Under centring, the coordinate that is always one carries what the fit leaves of the mean.
template <class T>
void Deflation<T>::add_model(Wide fit, const Projection<T>& projection, std::size_t side) {
  const CentredSums sums(projection, problem());
  Matrix<double> rest(
      projection.sides[side].moments.view().row_range(fit.rows, problem().centred ? 1 : 0));
  if (problem().centred) {
    gemm(rest.view(), sums.coordinate_sums(side).transposed(), fit, -1 / sums.terms,
         1 / sums.terms);
  }
  models_->push_back({Tile<T>(stacked<T>(fit, rest.view()).view())});
}

template <class T>
void Deflation<T>::weigh_by_norms(Context& context, std::span<const Basis<T>> bases,
                                  const Projection<T>& projection, double algebra) {
  const CentredSums sums(projection, problem());
  const auto terms = static_cast<double>(problem().shape().terms);
  Weigh<T> step;
  for (std::size_t s = 0; s < bases.size(); ++s) {
    std::vector<double> means;
    for (Index j = 0; j < sums.directions && problem().centred; ++j) {
      means.push_back(sums.coordinate_sums(s)(j, 0) / terms);
    }
    step.ceilings.emplace_back(context, bases[s], (*models_)[s].fit.view(), means,
                               std::sqrt(projection.sides[s].sum_of_squares / terms));
  }
  const Weighing weighed = run_step(context, chunk_, step);
  weights_ = WeightProfile(weighed.weights);
  rounding_ = 1.001 * (rounding_error<T>(moments_depth) + algebra) * weighed.pass_magnitude +
              weighed.rounding;
}

// For a column of length x with the fit M, let f = Σ |Mₗ|·‖yₗ‖. Every sum of the pass and of the
// model reaches an entry through magnitudes of at most (x + f)ᵢ·(x + f)ⱼ.
template <class T>
void Deflation<T>::weigh_by_peaks(Context& context, const Projection<T>& projection, double algebra,
                                  PeakWeighing<T> peaks) {
  for (std::size_t s = 0; s < models_->size(); ++s)
    (*models_)[s].scales = std::move(peaks.scales[s]);
  context.stage("finding peaks");
  PeakSums found = run_step(context, chunk_, FindPeaks<T>{models_, peaks.cap});
  weights_ = WeightProfile(found.weights);
  fourths_ = std::move(found.fourths);
  const ProductShape shape = problem().shape();
  const Index count = found.coordinates.cols();
  const double relative =
      algebra + 3 * rounding_error<T>(2 * count + 16 + problem().map_roundings) +
      2 * rounding_error<T>(problem().centred ? column_sums_depth : moments_depth);
  const double least = std::sqrt(underflow<T>((count + 1) * shape.terms) / relative);
  TermTotals totals{.column_sums = Matrix<double>(problem().centred ? 1 : 0, shape.term_width())};
  std::vector<double> sizes;
  for (std::size_t s = 0; s < models_->size(); ++s) {
    const MatrixView<const T> fit = (*models_)[s].fit.view();
    for (Index j = 0; j < fit.cols; ++j) {
      const Index at = std::ssize(sizes);
      double size = std::sqrt(found.squares(0, at));
      for (Index l = 0; l < count; ++l)
        size += std::abs(fit(l, j)) * std::sqrt(found.coordinates(static_cast<Index>(s), l));
      sizes.push_back(size > 0 || problem().shrunk ? size + least : 0);
      if (problem().centred) totals.column_sums(0, at) = projection.sides[s].moments(count - 1, j);
    }
  }
  totals.column_squares = std::move(found.squares);
  lengths_ = column_lengths(problem(), totals, column_sums_depth);
  rounding_ = relative * lengths_.outer(sizes);
}

template <class T>
PeakSampleBound Deflation<T>::sample_bound(Risk risk) const {
  std::vector<double> scales;
  for (const ResidualModel<T>& model : *models_)
    scales.insert(scales.end(), model.scales.row(0), model.scales.row(0) + model.scales.cols());
  return {lengths_, scales, std::span(fourths_.data(), fourths_.size()), std::move(risk)};
}

SKETCHMUL_INSTANTIATE(norm_of_terms);
SKETCHMUL_INSTANTIATE_TYPE(class Deflation);

}  // namespace sketchmul
