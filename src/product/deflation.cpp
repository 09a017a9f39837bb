#include "product/deflation.hpp"

#include <numeric>

#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/tile_product.hpp"
#include "product/rounding.hpp"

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
  CentredSums(const Projection<T>& projection, bool centred)
      : raw(projection),
        directions(projection.overlap.rows() - (centred ? 1 : 0)),
        terms(centred ? static_cast<double>(projection.sides[0].coordinates.rows()) : 0) {}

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

/// Replaces the squared norms of some rows by upper bounds on the norms of their residuals.
template <class T>
void bound_residuals(MatrixView<const T> coordinates, Index directions, MatrixView<const T> root,
                     Index width, T* norms) {
  const Index count = coordinates.rows;
  std::vector<T> along(count);
  std::vector<T> mismatch(count);
  squared_row_norms<T>(coordinates.block(0, 0, count, directions), along.data());
  squared_row_norms<T>(multiplied<T>(coordinates, root).view(), mismatch.data());
  const double slack = 1 + norm_allowance<T>(width);
  const double floor = norm_floor<T>(width);
  for (Index i = 0; i < count; ++i) {
    const double across = std::max(slack * norms[i] - along[i], 0.0) + floor;
    norms[i] = static_cast<T>(slack * (std::sqrt(across) + std::sqrt(double{mismatch[i]})));
  }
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
Deflation<T>::Deflation(Context& context, const Problem<T>& problem,
                        std::span<const Basis<T>> bases, Projection<T> projection)
    : problem_(problem) {
  if (problem.sides.size() == 1) {
    split_gram(context, projection);
  } else {
    split_cross(context, projection, bases);
  }
  exact_norm_ = norm_of_product(context, exact_);
  bound_weights(context, bases, projection);
}

// G = FᵀF + Σ rₖrₖᵀ with rₖ = xₖ − Mᵀyₖ, a sum of squares however it is sampled.
template <class T>
void Deflation<T>::split_gram(Context& context, const Projection<T>& projection) {
  const CentredSums sums(projection, problem_.centred);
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
  const CentredSums sums(projection, problem_.centred);
  const Matrix<double> u(bases[0].rows());
  const Matrix<double> v(bases[1].rows());
  Matrix<double> across = sums.moments(0);
  multiply<double>(context, sums.overlap().view().transposed(), u.view(), across.view(), -1, 1);
  exact_.push_back(stacked<T>(u.view(), across.view()));
  exact_.push_back(stacked<T>(sums.moments(1).view(), v.view()));
  add_model(u.view(), projection, 0);
  add_model(v.view(), projection, 1);
  const Matrix<T>& left = projection.sides[0].squared_norms;
  const Matrix<T>& right = projection.sides[1].squared_norms;
  for (Index k = 0; k < left.rows(); ++k)
    magnitude_ += 4 * std::sqrt(double{left(k, 0)} * right(k, 0));
}

/// Under centring, the coordinate that is always one carries what the fit leaves of the mean.
template <class T>
void Deflation<T>::add_model(Wide fit, const Projection<T>& projection, std::size_t side) {
  const CentredSums sums(projection, problem_.centred);
  Matrix<double> rest(
      projection.sides[side].moments.view().row_range(fit.rows, problem_.centred ? 1 : 0));
  if (problem_.centred) {
    gemm(rest.view(), sums.coordinate_sums(side).transposed(), fit, -1 / sums.terms,
         1 / sums.terms);
  }
  models_.emplace_back(stacked<T>(fit, rest.view()).view());
}

template <class T>
void Deflation<T>::bound_weights(Context& context, std::span<const Basis<T>> bases,
                                 Projection<T>& projection) {
  std::vector<Matrix<T>> roots;
  for (std::size_t s = 0; s < bases.size(); ++s) {
    roots.push_back(mismatch_root<T>(context, models_[s].view(), bases[s]));
    coordinates_.push_back(std::move(projection.sides[s].coordinates));
  }
  constexpr Index block = 2048;
  const Range terms{0, problem_.shape().terms};
  context.for_each(terms.pieces(block), [&](Index task, int /*worker*/) {
    const Range piece = terms.piece(task, block);
    for (std::size_t s = 0; s < bases.size(); ++s) {
      bound_residuals<T>(coordinates_[s].view().row_range(piece.first, piece.count),
                         bases[s].size(), roots[s].view(), models_[s].cols(),
                         &projection.sides[s].squared_norms(piece.first, 0));
    }
    for (Index k = piece.first; k < piece.end(); ++k) {
      projection.sides.front().squared_norms(k, 0) *= projection.sides.back().squared_norms(k, 0);
    }
  });
  weights_ = std::move(projection.sides.front().squared_norms);
}

template <class T>
void Deflation<T>::load(std::span<const Index> terms, Panel<T> to,
                        std::span<double> weights) const {
  const Index count = std::ssize(terms);
  std::vector<T> squares(count);
  std::fill(weights.begin(), weights.end(), 1);
  for (std::size_t s = 0; s < models_.size(); ++s) {
    const Side<T>& side = problem_.sides[s];
    const MatrixView<T> rows = s == 0 ? to.left : to.right;
    side.source->gather(terms, rows);
    load_mapped<T>(rows, side.map.view(), rows);
    Matrix<T> y(count, models_[s].rows());
    for (Index i = 0; i < count; ++i) {
      std::copy_n(coordinates_[s].view().row(terms[i]), y.cols(), y.view().row(i));
    }
    if (y.cols() > 0) combine<T>(rows, y.view(), models_[s].view(), Update::subtract);
    squared_row_norms<T>(rows, squares.data());
    for (Index i = 0; i < count; ++i) {
      const double square =
          (1 + norm_allowance<T>(rows.cols)) * squares[i] + norm_floor<T>(rows.cols);
      weights[i] *= models_.size() == 1 ? square : std::sqrt(square);
    }
  }
  for (Index i = 0; i < count; ++i)
    weights[i] = std::min<double>(weights[i], weights_(terms[i], 0));
}

template class Deflation<float>;
template class Deflation<double>;

}  // namespace sketchmul
