#include "steps/residuals.hpp"

#include "bounds/rounding.hpp"
#include "kernels/blas.hpp"

namespace sketchmul {
namespace {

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

template <class T>
void ProjectionSums<T>::merge(ProjectionSums other) {
  for (std::size_t s = 0; s < projection.sides.size(); ++s) {
    SideProjection<T>& side = other.projection.sides[s];
    add_or_take(projection.sides[s].moments, std::move(side.moments));
    projection.sides[s].sum_of_squares += side.sum_of_squares;
  }
  add_or_take(projection.overlap, std::move(other.projection.overlap));
  mass += other.mass;
}

template <class T>
ProjectionSums<T> Project<T>::run(Context& context, const Chunk<T>& chunk) const {
  const Problem<T>& problem = chunk.problem;
  ProjectionSums<T> sums{project<T>(context, problem.sides, bases, problem.centred)};
  TermState<T>& state = *chunk.state = {};
  for (SideProjection<T>& side : sums.projection.sides) {
    state.coordinates.push_back(std::move(side.coordinates));
    state.squared_norms.push_back(std::move(side.squared_norms));
  }
  const Index terms = problem.sides.size() == 2 ? problem.shape().terms : 0;
  for (Index k = 0; k < terms; ++k) {
    sums.mass += std::sqrt(double{state.squared_norms[0](k, 0)} * state.squared_norms[1](k, 0));
  }
  return sums;
}

template <class T>
WeightHistogram Weigh<T>::run(Context& context, const Chunk<T>& chunk) const {
  TermState<T>& state = *chunk.state;
  std::vector<Matrix<T>> norms = std::exchange(state.squared_norms, {});
  constexpr Index block = 2048;
  const Range terms{0, norms.front().rows()};
  context.for_each(terms.pieces(block), [&](Index task, int /*worker*/) {
    const Range piece = terms.piece(task, block);
    for (std::size_t s = 0; s < norms.size(); ++s) {
      bound_residuals<T>(state.coordinates[s].view().row_range(piece.first, piece.count),
                         directions, roots[s].view(), chunk.problem.sides[s].source->width(),
                         &norms[s](piece.first, 0));
    }
    for (Index k = piece.first; k < piece.end(); ++k) norms.front()(k, 0) *= norms.back()(k, 0);
  });
  state.weights = std::move(norms.front());
  return WeightHistogram(Residuals<T>(chunk, {}).weights());
}

template <class T>
void Residuals<T>::load(std::span<const Index> terms, Panel<T> to,
                        std::span<double> weights) const {
  const std::vector<Tile<T>>& models = *models_;
  const Index count = std::ssize(terms);
  std::vector<T> squares(count);
  std::fill(weights.begin(), weights.end(), 1);
  for (std::size_t s = 0; s < models.size(); ++s) {
    const Side<T>& side = problem_.sides[s];
    const MatrixView<T> rows = s == 0 ? to.left : to.right;
    side.source->gather(terms, rows);
    load_mapped<T>(rows, side.map.view(), rows);
    Matrix<T> y(count, models[s].rows());
    for (Index i = 0; i < count; ++i) {
      std::copy_n(state_.coordinates[s].view().row(terms[i]), y.cols(), y.view().row(i));
    }
    if (y.cols() > 0) small_gemm<T>(rows, y.view(), models[s].view(), Update::subtract);
    squared_row_norms<T>(rows, squares.data());
    for (Index i = 0; i < count; ++i) {
      const double square =
          (1 + norm_allowance<T>(rows.cols)) * squares[i] + norm_floor<T>(rows.cols);
      weights[i] *= models.size() == 1 ? square : std::sqrt(square);
    }
  }
  for (Index i = 0; i < count; ++i)
    weights[i] = std::min<double>(weights[i], state_.weights(terms[i], 0));
}

template struct ProjectionSums<float>;
template struct ProjectionSums<double>;
template struct Project<float>;
template struct Project<double>;
template struct Weigh<float>;
template struct Weigh<double>;
template class Residuals<float>;
template class Residuals<double>;

}  // namespace sketchmul
