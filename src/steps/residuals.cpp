#include "steps/residuals.hpp"

#include <fmt/format.h>

#include "bounds/rounding.hpp"
#include "sketchmul/error.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

/// An upper bound on a true peak, whose products neither vanish nor round to too little.
template <class T>
T peak_ceiling(T computed) {
  using Limits = std::numeric_limits<T>;
  return (1 + 4 * Limits::epsilon()) * computed + 2 * std::sqrt(Limits::min());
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

void PeakSums::merge(PeakSums other) {
  weights.merge(other.weights);
  add_or_take(squares, std::move(other.squares));
  add_or_take(fourths, std::move(other.fourths));
  add_or_take(coordinates, std::move(other.coordinates));
}

template <class T>
PeakSums FindPeaks<T>::run(Context& context, const Chunk<T>& chunk) const {
  const ProductShape shape = chunk.problem.shape();
  TermState<T>& state = *chunk.state;
  state.weights = std::move(std::exchange(state.squared_norms, {}).front());
  const Index count = state.coordinates.front().cols();
  const Index height = std::min<Index>(terms_per_block<T>(shape.term_width(), Index{128} << 10U),
                                       most_residual_rows);
  const Index block = 32 * height;
  const auto none = [&] {
    return PeakSums{{},
                    Matrix<double>::zeros(1, shape.term_width()),
                    Matrix<double>::zeros(1, shape.term_width()),
                    Matrix<double>::zeros(std::ssize(*models), count)};
  };
  PerWorker<std::array<Tile<T>, 4>> tiles(context, [] { return std::array<Tile<T>, 4>(); });
  const auto visit = [&](Range terms, PeakSums& sums, int worker) {
    T peaks[2][most_residual_rows];
    for (std::size_t s = 0; s < models->size(); ++s) {
      const Side<T>& side = chunk.problem.sides[s];
      const MatrixView<const T> y = state.coordinates[s].view().row_range(terms.first, terms.count);
      std::array<Tile<T>, 4>& room = tiles[worker];
      room[s].reserve(height, side.source->width());
      form_residuals<T>(with_contiguous_rows(side.source->read(terms, room[2]), room[3]),
                        side.map.view(), y, (*models)[s], room[s].top(terms.count), peaks[s],
                        &sums.squares(0, s == 0 ? 0 : shape.rows));
      std::transform(peaks[s], peaks[s] + terms.count, peaks[s], peak_ceiling<T>);
      if (count > 0) add_column_squares<T>(y, &sums.coordinates(static_cast<Index>(s), 0));
    }
    // A term of weight w adds (τ/w − 1) times its square to the variance, and nothing if it is
    // heavy.
    T factors[2][most_residual_rows];
    for (Index i = 0; i < terms.count; ++i) {
      const T weight = state.weights(terms.first + i, 0) =
          peaks[0][i] * peaks[models->size() - 1][i];
      const double light = std::sqrt(std::max(1 - weight / cap, 0.0));
      for (std::size_t s = 0; s < models->size(); ++s)
        factors[s][i] = static_cast<T>(light / peaks[s][i]);
    }
    for (std::size_t s = 0; s < models->size(); ++s) {
      add_column_fourths<T>(tiles[worker][s].top(terms.count), (*models)[s].scales.row(0),
                            factors[s], &sums.fourths(0, s == 0 ? 0 : shape.rows));
    }
  };
  PeakSums all = none();
  const Range terms{0, shape.terms};
  reduce_in_order(
      context, terms.pieces(block), [] { return PeakSums(); },
      [&](Index task, PeakSums& sums, int worker) {
        sums = none();
        const Range own = terms.piece(task, block);
        for (Index i = 0; i < own.pieces(height); ++i) visit(own.piece(i, height), sums, worker);
      },
      [&](Index /*task*/, PeakSums& sums) { all.merge(std::move(sums)); });
  all.weights = WeightHistogram(Residuals<T>(chunk, {}).weights());
  return all;
}

template <class T>
void Residuals<T>::load(std::span<const Index> terms, Panel<T> to,
                        std::span<double> weights) const {
  const std::vector<ResidualModel<T>>& models = *models_;
  const Index count = std::ssize(terms);
  std::vector<T> sizes(count);
  std::fill(weights.begin(), weights.end(), 1);
  for (std::size_t s = 0; s < models.size(); ++s) {
    const Side<T>& side = problem_.sides[s];
    const MatrixView<T> rows = s == 0 ? to.left : to.right;
    side.source->gather(terms, rows);
    const auto& [fit, scales] = models[s];
    Matrix<T> y(count, fit.rows());
    for (Index i = 0; i < count; ++i) {
      std::copy_n(state_.coordinates[s].view().row(terms[i]), y.cols(), y.view().row(i));
    }
    if (scales.rows() > 0) {
      form_residuals<T>(rows, side.map.view(), y.view(), models[s], rows, sizes.data(), nullptr);
      // In T, to give the very weight that `FindPeaks` did.
      for (Index i = 0; i < count; ++i) {
        const T peak = peak_ceiling(sizes[i]);
        weights[i] = (models.size() == 1 ? peak : static_cast<T>(weights[i])) * peak;
      }
      continue;
    }
    load_mapped<T>(rows, side.map.view(), rows);
    if (y.cols() > 0) small_gemm<T>(rows, y.view(), fit.view(), Update::subtract);
    squared_row_norms<T>(rows, sizes.data());
    for (Index i = 0; i < count; ++i) {
      const double square = loaded_square(sizes[i], rows.cols);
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

SKETCHMUL_INSTANTIATE_TYPE(struct ProjectionSums);
SKETCHMUL_INSTANTIATE_TYPE(struct Project);
SKETCHMUL_INSTANTIATE_TYPE(struct Weigh);
SKETCHMUL_INSTANTIATE_TYPE(struct FindPeaks);
SKETCHMUL_INSTANTIATE_TYPE(class Residuals);

}  // namespace sketchmul
