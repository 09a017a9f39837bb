#include "steps/deflation.hpp"

#include <cmath>
#include <numeric>

#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

// Fitting by a direction this nearly dependent on the others would magnify rounding errors.
constexpr double least_independence = 1e-4;

using Wide = MatrixView<const double>;

Matrix<double> times(Context& context, Wide a, Wide b) {
  Matrix<double> product(a.rows, b.cols);
  multiply<double>(context, a, b, product.view());
  return product;
}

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

/// ‖leftᵀ·right‖, from the two small Gram matrices.
template <class T>
double norm_of_product(Context& context, const std::vector<Matrix<T>>& sides) {
  std::vector<Matrix<double>> grams;
  for (const Matrix<T>& side : sides) {
    const Matrix<double> wide(side.view());
    grams.push_back(times(context, wide.view(), wide.view().transposed()));
  }
  const double* left = grams.front().data();
  return std::sqrt(
      std::max(std::inner_product(left, left + grams[0].size(), grams.back().data(), 0.0), 0.0));
}

/// Rᵀ such that ‖R·y‖ is the distance between y times the model and y times the basis.
template <class T>
Matrix<T> mismatch_root(Context& context, MatrixView<const T> model, const Basis<T>& basis) {
  Matrix<double> gap(model);
  add_to<T>(gap.view().row_range(0, basis.size()), basis.rows(), -1);
  const Eigensystem system =
      symmetric_eigensystem(times(context, gap.view(), gap.view().transposed()).view());
  Matrix<T> root(model.rows, model.rows);
  for (Index j = 0; j < model.rows; ++j) {
    const double length = std::sqrt(std::max(system.values[j], 0.0) + 1e-12 * system.values[0]);
    for (Index i = 0; i < model.rows; ++i)
      root(i, j) = static_cast<T>(length * system.vectors(j, i));
  }
  return root;
}

}  // namespace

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
  for (Index i = 0; i < size && system.values[i] > least_independence; ++i) {
    for (Index j = 0; j < size; ++j) {
      whitening(i, j) = system.vectors(i, j) * scales[j] / std::sqrt(system.values[i]);
    }
  }
  Matrix<double> factor = times(context, whitening.view(), moments);
  return {std::move(whitening), std::move(factor)};
}

template <class T>
Deflation<T>::Deflation(Context& context, const Chunk<T>& chunk, std::span<const Basis<T>> bases,
                        const ProjectionSums<T>& sums)
    : chunk_(chunk) {
  if (problem().sides.size() == 1) {
    split_gram(context, sums.projection);
  } else {
    split_cross(context, sums.projection, bases);
    magnitude_ = 4 * sums.mass;
  }
  exact_norm_ = norm_of_product(context, exact_);
  weigh(context, bases);
}

// G = FᵀF + Σ rₖrₖᵀ with rₖ = xₖ − Mᵀyₖ, a sum of squares however it is sampled.
template <class T>
void Deflation<T>::split_gram(Context& context, const Projection<T>& projection) {
  const CentredSums sums(projection, problem());
  std::vector<double> squares(sums.directions);
  for (Index j = 0; j < sums.directions; ++j) squares[j] = projection.overlap(j, j);
  const Regression fit = regress(context, sums.overlap().view(), sums.moments(0).view(), squares);
  const Matrix<double> model = times(context, fit.whitening.view().transposed(), fit.factor.view());
  exact_.emplace_back(fit.factor.view());
  add_model(model.view(), projection, 0);
  double fitted = 0;
  for (Index j = 0; j < sums.directions; ++j) {
    fitted += squares[j] * sum_of_squares<double>(model.view().row_range(j, 1));
  }
  magnitude_ = std::pow(std::sqrt(projection.sides[0].sum_of_squares) + std::sqrt(fitted), 2);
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
  models_->emplace_back(stacked<T>(fit, rest.view()).view());
}

template <class T>
void Deflation<T>::weigh(Context& context, std::span<const Basis<T>> bases) {
  Weigh<T> step{bases.front().size()};
  for (std::size_t s = 0; s < bases.size(); ++s) {
    step.roots.push_back(mismatch_root<T>(context, (*models_)[s].view(), bases[s]));
  }
  weights_ = WeightProfile(run_step(context, chunk_, step));
}

template class Deflation<float>;
template class Deflation<double>;

}  // namespace sketchmul
