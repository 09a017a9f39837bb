#include "steps/residuals.hpp"

#include <fmt/format.h>

#include "bounds/rounding.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {

template <class T>
void ProjectionSums<T>::merge(ProjectionSums other) {
  for (std::size_t s = 0; s < projection.sides.size(); ++s) {
    SideProjection<T>& side = other.projection.sides[s];
    add_or_take(projection.sides[s].moments, std::move(side.moments));
    projection.sides[s].sum_of_squares += side.sum_of_squares;
  }
  add_or_take(projection.overlap, std::move(other.projection.overlap));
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
  return sums;
}

void Weighing::merge(const Weighing& other) {
  weights.merge(other.weights);
  pass_magnitude += other.pass_magnitude;
  rounding += other.rounding;
}

template <class T>
Weighing Weigh<T>::run(Context& context, const Chunk<T>& chunk) const {
  TermState<T>& state = *chunk.state;
  std::vector<Matrix<T>> norms = std::exchange(state.squared_norms, {});
  constexpr Index block = 1024;
  const Range terms{0, norms.front().rows()};
  const double mapping = rounding_error<T>(chunk.problem.map_roundings);
  std::vector<std::array<double, 2>> totals(terms.pieces(block));
  context.for_each(std::ssize(totals), [&](Index task, int /*worker*/) {
    const Range piece = terms.piece(task, block);
    std::vector<std::vector<RowBounds>> sides(norms.size(), std::vector<RowBounds>(piece.count));
    for (std::size_t s = 0; s < norms.size(); ++s) {
      ceilings[s].bound(state.coordinates[s].view().row_range(piece.first, piece.count),
                        &norms[s](piece.first, 0), sides[s]);
    }
    double magnitude = 0;
    double rounding = 0;
    for (Index i = 0; i < piece.count; ++i) {
      const RowBounds& a = sides.front()[i];
      const RowBounds& b = sides.back()[i];
      norms.front()(piece.first + i, 0) = static_cast<T>(a.residual * b.residual);
      magnitude += a.fit * (b.length + b.fit) + a.length * b.fit;
      rounding += a.subtraction * (b.residual + b.subtraction) + a.residual * b.subtraction +
                  mapping * (a.length + a.fit) * (b.length + b.fit);
    }
    totals[task] = {magnitude, rounding};
  });
  state.weights = std::move(norms.front());
  Weighing all{WeightHistogram(Residuals<T>(chunk, {}).weights())};
  for (const auto& [magnitude, rounding] : totals) {
    all.pass_magnitude += magnitude;
    all.rounding += rounding;
  }
  return all;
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
      const double square = loaded_square(squares[i], rows.cols);
      weights[i] *= models.size() == 1 ? square : std::sqrt(square);
    }
  }
  for (Index i = 0; i < count; ++i) {
    if (weights[i] <= state_.weights(terms[i], 0)) continue;
    throw DataError(fmt::format(
        "term {} of the product is larger than when it was first read: the input changed while it "
        "was in use",
        problem_.first_term() + terms[i]));
  }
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
