#include "plan/pilot.hpp"

#include <cmath>

#include "engine/multiply.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "plan/cost_model.hpp"
#include "plan/directions.hpp"
#include "plan/residual_forecast.hpp"
#include "source/moments.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

template <class T>
double root_mean_square(const Tile<T>& rows) {
  return std::sqrt(sum_of_squares<T>(rows.view()) / static_cast<double>(rows.rows() * rows.cols()));
}

}  // namespace

template <class T>
Pilot<T>::Pilot(Context& context, const Problem<T>& problem, std::uint64_t seed,
                std::span<const PilotStage> stages)
    : context_(context), problem_(problem), seed_(seed) {
  context.stage("planning");
  const Index count = holdout_size(problem.shape());
  holdout_terms_ = draw(problem.shape().terms, count);
  fetch(holdout_terms_, problem.cluster() != nullptr ? stages : stages.first(0));
  holdout_ = std::move(fetched_.front());
  fetched_.pop_front();
  for (std::size_t s = 0; s < holdout_.size(); ++s) {
    fit_map(problem_.sides[s], holdout_[s]);
    if (!usable_) return;
    const MatrixView<const T> columns = holdout_[s].view().transposed();
    multiply(context, PanelLoader<T>{{columns.rows, count, count, true}, {}, {columns, columns}},
             inner_products_.emplace_back(count, count).view());
    directions_.emplace_back(0, columns.rows);
  }
  problem_.mapped = true;
  constexpr int widest_exponent = std::numeric_limits<T>::max_exponent * 7 / 8;
  usable_ =
      std::isnormal(problem_.factor) && std::abs(std::ilogb(problem_.factor)) < widest_exponent;
}

template <class T>
Pilot<T>::Pilot(Context& context, const Problem<T>& problem, std::uint64_t seed,
                Panel<const T> terms)
    : context_(context), problem_(problem), seed_(seed), columns_(terms) {
  context.stage("planning");
  holdout_ = next_rows(limits::holdout_columns);
  directions_.assign(2, Matrix<T>(0, terms.left.rows));
  // Within this factor of one, no square of a product of the terms can overflow or vanish.
  constexpr double widest = 0x1p20;
  for (const Tile<T>& side : holdout_) {
    const double size = root_mean_square(side);
    usable_ = usable_ && size > 1 / widest && size < widest;
  }
}

/// No term of the holdout is drawn again.
template <class T>
std::vector<Index> Pilot<T>::draw(Index all, Index count) {
  std::vector<Index> rows =
      one_from_each_stretch(StreamFor<Purpose::pilot>(seed_, draws_++), all, count);
  for (Index& row : rows) {
    if (std::binary_search(holdout_terms_.begin(), holdout_terms_.end(), row))
      row += row > 0 ? -1 : 1;
  }
  return rows;
}

/// Fetches the given terms, and then draws and fetches those of the stages that are small.
template <class T>
void Pilot<T>::fetch(std::vector<Index> terms, std::span<const PilotStage> stages) {
  std::vector<Range> draws{{0, std::ssize(terms)}};
  for (const PilotStage& stage : stages) {
    if (stage.directions == 0 || stage.rows > limits::prefetched_terms) continue;
    draws.push_back({std::ssize(terms), stage.rows});
    for (const Index term : draw(problem_.shape().terms, stage.rows)) terms.push_back(term);
  }
  std::vector<Tile<T>> all = gather_terms(context_, problem_, terms);
  if (draws.size() == 1) return fetched_.push_back(std::move(all));
  for (const Range part : draws) {
    std::vector<Tile<T>>& sides = fetched_.emplace_back();
    for (const Tile<T>& side : all)
      sides.emplace_back(side.view().row_range(part.first, part.count));
  }
}

template <class T>
std::vector<Tile<T>> Pilot<T>::next_rows(Index count) {
  std::vector<Tile<T>> sides;
  if (of_columns()) {
    for (std::size_t s = 0; s < 2; ++s) {
      const auto source = make_source<T>(columns_.side(s).transposed(), {});
      Problem<T> columns;
      columns.sides.emplace_back().source = source.get();
      sides.push_back(std::move(gather_terms(context_, columns, draw(source->terms(), count))[0]));
    }
    return sides;
  }
  if (fetched_.empty()) fetch(draw(problem_.shape().terms, count), {});
  sides = std::move(fetched_.front());
  fetched_.pop_front();
  for (std::size_t s = 0; s < sides.size(); ++s) {
    const MatrixView<T> rows = sides[s].view();
    for_each_row(context_, rows.rows, rows.cols, [&](Index i) {
      load_mapped<T>(rows.row_range(i, 1), problem_.sides[s].map.view(), rows.row_range(i, 1));
    });
  }
  return sides;
}

/// Chooses the side's map from some of its rows, and applies it to them.
template <class T>
void Pilot<T>::fit_map(Side<T>& side, Tile<T>& rows) {
  if (!problem_.mapped) {
    side.map = ColumnMap<T>(rows.cols());
    if (problem_.centred) shift_to_mean<T>(side.map, rows.view());
  }
  load_mapped<T>(rows.view(), side.map.view(), rows.view());
  const double largest = largest_magnitude<T>(rows.view());
  if (largest > 0 && (largest < 0x1p-8 || largest > 0x1p20) && !problem_.mapped) {
    const auto scale = static_cast<T>(std::exp2(-std::logb(largest)));
    std::fill_n(side.map.scale(), rows.cols(), scale);
    for (Index i = 0; i < rows.rows(); ++i) scale_row(rows.row(i), rows.cols(), scale, rows.row(i));
    problem_.factor /= scale;
    if (problem_.sides.size() == 1) problem_.factor /= scale;
    problem_.shrunk = problem_.shrunk || scale < 1;
    usable_ = std::isnormal(scale);
  }
  usable_ = usable_ && std::isfinite(sum_of_squares<T>(rows.view()));
}

template <class T>
RoundingForecast Pilot<T>::rounding() const {
  std::vector<MatrixView<const T>> sides;
  for (std::size_t s = 0; s < problem_.sides.size(); ++s) {
    const MatrixView<const T> all =
        of_columns() ? holdout_[s].view().transposed() : holdout_[s].view();
    const Index stride = ceil_div(all.rows, limits::holdout_terms);
    sides.push_back(
        {all.data, all.rows / stride, all.cols, stride * all.row_stride, all.col_stride});
  }
  return forecast_rounding<T>(sides);
}

template <class T>
std::vector<Tile<T>> Pilot<T>::column_scales() const {
  std::vector<Tile<T>> scales;
  for (const Tile<T>& side : holdout_) {
    std::vector<T> squares(side.cols());
    std::vector<T> largest(side.cols());
    for (Index i = 0; i < side.rows(); ++i) {
#pragma omp simd
      for (Index j = 0; j < side.cols(); ++j) {
        const T square = side.row(i)[j] * side.row(i)[j];
        squares[j] += square;
        largest[j] = largest[j] > square ? largest[j] : square;
      }
    }
    // Too low a guess only keeps more terms, so one outlier is left out of it.
    T* const row = scales.emplace_back(1, side.cols()).row(0);
    for (Index j = 0; j < side.cols(); ++j) {
      const double guess = std::sqrt((squares[j] - largest[j]) / static_cast<double>(side.rows()));
      row[j] = static_cast<T>(1 / std::max(guess, limits::least_column_scale));
    }
  }
  return scales;
}

template <class T>
void Pilot<T>::train(PilotStage stage) {
  if (stage.directions == 0) return;
  std::vector<Tile<T>> sides = next_rows(of_columns() ? stage.rows / 2 : stage.rows);
  if (of_columns()) {
    // Both sides together, at equal sizes.
    Tile<T> both(2 * sides[0].rows(), sides[0].cols());
    const T scales[] = {static_cast<T>(1 / root_mean_square(holdout_[0])),
                        static_cast<T>(1 / root_mean_square(holdout_[1]))};
    for (Index i = 0; i < both.rows(); ++i) {
      const Index s = i / sides[0].rows();
      scale_row(sides[s].row(i % sides[0].rows()), both.cols(), scales[s], both.row(i));
    }
    sides.resize(1);
    sides[0] = std::move(both);
  }
  std::vector<Matrix<T>> found;
  for (std::size_t s = 0; s < sides.size(); ++s) {
    if (!(sum_of_squares<T>(sides[s].view()) < most_pilot_squares)) return;
    found.push_back(
        leading_directions<T>(context_, sides[s].view(), stage.directions, directions(s)));
  }
  if (of_columns()) found.push_back(found.front());
  directions_ = std::move(found);
}

template <class T>
Forecast Pilot<T>::forecast(std::span<const Index> choices, Norm norm) const {
  const ProductShape shape = problem_.shape();
  const bool with_peaks = norm == Norm::entry;
  const std::vector<Tile<T>> scales = with_peaks ? column_scales() : std::vector<Tile<T>>();
  std::vector<Tile<T>> rows = with_peaks || of_columns() ? holdout_ : std::vector<Tile<T>>();
  std::vector<Matrix<T>> inner_products = inner_products_;
  std::vector<Matrix<T>> coordinates;
  for (std::size_t s = 0; s < holdout_.size(); ++s) {
    multiply<T>(context_, directions(s), holdout_[s].view().transposed(),
                coordinates.emplace_back(directions(s).rows, holdout_[s].rows()).view());
  }
  Forecast forecast;
  Index done = 0;
  for (const Index k : choices) {
    if (k > directions(0).rows) break;
    for (std::size_t s = 0; s < holdout_.size() && k > done; ++s) {
      const MatrixView<const T> more = coordinates[s].view().row_range(done, k - done);
      if (!of_columns()) syrk<T>(inner_products[s].view(), more, -1, 1);
      if (!rows.empty())
        gemm<T>(rows[s].view(), more.transposed(), directions(s).row_range(done, k - done), -1, 1);
    }
    ResidualForecast& residual = forecast.residuals.emplace_back(
        of_columns() ? forecast_from_columns<T>(shape, rows)
                     : forecast_from_terms<T>(shape, inner_products_, inner_products));
    if (with_peaks) forecast_peaks<T>(shape, rows, scales, residual);
    residual.directions = done = k;
  }
  forecast.norm = forecast.residuals.front().norm();
  return forecast;
}

template <class T>
Forecast Pilot<T>::run(std::span<const PlanInputs> cases, std::span<const PilotStage> stages,
                       std::span<const Index> choices, Index sure) {
  Forecast found;
  for (const PilotStage& stage : stages) {
    const auto gains = [&](const PlanInputs& s) { return worth_another_stage(s, found, stage); };
    if (sure-- <= 0 && std::none_of(cases.begin(), cases.end(), gains)) break;
    train(stage);
    found = forecast(choices, cases.empty() ? Norm::frobenius : cases.front().tolerance.norm);
  }
  return found;
}

template <class T>
std::vector<Basis<T>> Pilot<T>::bases(Index directions) const {
  std::vector<Basis<T>> result;
  for (const Matrix<T>& side : directions_)
    result.emplace_back(side.view().row_range(0, directions));
  return result;
}

SKETCHMUL_INSTANTIATE_TYPE(class Pilot);

}  // namespace sketchmul
