#include "plan/mixing_pilot.hpp"

#include "bounds/confidence.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "plan/directions.hpp"
#include "plan/rates.hpp"

namespace sketchmul {
namespace {

// Within this factor of one, no square of a product of the terms can overflow or vanish.
constexpr double widest_size = 0x1p20;

}  // namespace

template <class T>
MixingPilot<T>::MixingPilot(Context& context, Panel<const T> terms, bool symmetric,
                            std::uint64_t seed)
    : context_(context),
      terms_(terms),
      symmetric_(symmetric),
      seed_(seed),
      directions_(0, terms.left.rows) {
  context.stage("planning");
  for (std::size_t side = 0; side < 2; ++side) {
    Matrix<T>& columns = holdout_.emplace_back(limits::holdout_columns, terms.left.rows);
    draw(side, columns.view());
    const double size = sizes_.emplace_back(
        std::sqrt(sum_of_squares<T>(columns.view()) / static_cast<double>(columns.size())));
    usable_ = usable_ && size > 1 / widest_size && size < widest_size;
  }
}

template <class T>
void MixingPilot<T>::draw(std::size_t side, MatrixView<T> to) {
  const auto source = make_source<T>(terms_.side(side).transposed(), {});
  const std::vector<Index> columns =
      one_from_each_stretch(StreamFor<Purpose::pilot>(seed_, draws_++), source->terms(), to.rows);
  const Range all{0, to.rows};
  constexpr Index size = 64;
  context_.for_each(all.pieces(size), [&](Index task, int /*worker*/) {
    const Range piece = all.piece(task, size);
    source->gather(std::span(columns).subspan(piece.first, piece.count),
                   to.row_range(piece.first, piece.count));
  });
}

template <class T>
RoundingForecast MixingPilot<T>::rounding() const {
  const Index stride = ceil_div(terms_.left.rows, limits::holdout_terms);
  std::vector<MatrixView<const T>> sides;
  for (std::size_t side = 0; side < (symmetric_ ? 1 : 2); ++side) {
    const MatrixView<const T> all = holdout_[side].view().transposed();
    sides.push_back(
        {all.data, all.rows / stride, all.cols, stride * all.row_stride, all.col_stride});
  }
  return forecast_rounding<T>(sides);
}

template <class T>
bool MixingPilot<T>::train(Index directions) {
  const Index half = limits::columns_per_direction * directions / 2;
  Matrix<T> columns(2 * half, terms_.left.rows);
  for (std::size_t side = 0; side < 2; ++side) {
    const MatrixView<T> part = columns.view().row_range(side == 0 ? 0 : half, half);
    draw(side, part);
    scale_row(part.data, half * part.cols, static_cast<T>(1 / sizes_[side]), part.data);
  }
  if (!(sum_of_squares<T>(columns.view()) < most_pilot_squares)) return false;
  directions_ = leading_directions<T>(context_, columns.view(), directions, directions_.view());
  return true;
}

template <class T>
ResidualForecast MixingPilot<T>::forecast_from(std::span<const Matrix<T>> columns,
                                               Index directions) const {
  const Index terms = terms_.left.rows;
  constexpr double count = limits::holdout_columns;
  const double entries =
      static_cast<double>(terms_.left.cols) * static_cast<double>(terms_.right.cols);
  Matrix<T> squares(2, terms);
  for (Index side = 0; side < 2; ++side)
    squared_row_norms<T>(columns[side].view().transposed(), &squares(side, 0));
  std::vector<double> weights(terms);
  for (Index k = 0; k < terms; ++k)
    weights[k] = std::sqrt(entries * squares(0, k) * squares(1, k)) / count;
  WeightProfile profile = WeightProfile::of<double>(weights);
  const Matrix<T> block = multiplied<T>(columns[0].view(), columns[1].view().transposed());
  const double block_squares = sum_of_squares<T>(block.view());
  if (!(block_squares > 0 && profile.mass() > 0)) return {directions, std::move(profile), 0, 0};
  // The block lies off the diagonal, whose trace is the mass.
  const double diagonal = symmetric_ ? profile.mass() / std::pow(entries, 0.25) : 0;
  const double norm = std::hypot(std::sqrt(entries * block_squares) / count, diagonal);
  // Σσ⁴/(Σσ²)² of the block, less what a block of noise would show.
  const Matrix<double> wide(block.view());
  const double fourth =
      sum_of_squares<double>(multiplied<double>(wide.view(), wide.view().transposed()).view());
  const double concentration =
      std::sqrt(std::max(fourth / block_squares / block_squares - 2 / count, 0.0));
  const double coherence = std::min(norm / profile.mass(), 1.0);
  return {directions, std::move(profile), coherence, concentration};
}

template <class T>
Forecast MixingPilot<T>::forecast() const {
  std::vector<Matrix<T>> residuals = holdout_;
  Forecast forecast{0, {forecast_from(residuals, 0)}};
  forecast.norm = forecast.residuals[0].coherence * forecast.residuals[0].weights.mass();
  for (Index done = 0; done < size();) {
    // Steps of about a third, in whole fours.
    const Index next = std::min(done + round_up(done / 3 + 1, 4), size());
    const MatrixView<const T> more = directions_.view().row_range(done, next - done);
    for (Matrix<T>& columns : residuals) {
      gemm<T>(columns.view(), multiplied<T>(columns.view(), more.transposed()).view(), more, -1, 1);
    }
    forecast.residuals.push_back(forecast_from(residuals, done = next));
  }
  return forecast;
}

template class MixingPilot<float>;
template class MixingPilot<double>;

}  // namespace sketchmul
