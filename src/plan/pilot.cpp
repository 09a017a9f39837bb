#include "plan/pilot.hpp"

#include "engine/multiply.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "plan/directions.hpp"
#include "steps/columns.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

template <class T>
Matrix<T> inner_products(Context& context, MatrixView<const T> rows) {
  Matrix<T> result(rows.rows, rows.rows);
  const PanelLoader<T> loader{
      {rows.cols, rows.rows, rows.rows, true}, {}, {rows.transposed(), rows.transposed()}};
  multiply(context, loader, result.view());
  return result;
}

/// Estimates the norm of the sum of all terms from the inner products within a uniform sample of
/// each side. Pairs count only as far as they stand clear of their own noise.
template <class T>
double estimate_norm(MatrixView<const T> left, MatrixView<const T> right, double terms,
                     bool symmetric) {
  const auto count = static_cast<double>(left.rows);
  double own = 0;
  double pairs = 0;
  double pair_squares = 0;
  for (Index i = 0; i < left.rows; ++i) {
    own += double{left(i, i)} * right(i, i);
#pragma omp simd reduction(+ : pairs, pair_squares)
    for (Index j = i + 1; j < left.rows; ++j) {
      const double pair = double{left(i, j)} * right(i, j);
      pairs += pair;
      pair_squares += pair * pair;
    }
  }
  if (!symmetric) pairs = std::max(pairs - 2 * std::sqrt(pair_squares), 0.0);
  return std::sqrt(std::max(own, 0.0) * terms / count +
                   2 * pairs * terms * (terms - 1) / (count * (count - 1)));
}

template <class T>
double concentration_of(MatrixView<const T> inner_products, double terms) {
  double trace = 0;
  for (Index i = 0; i < inner_products.rows; ++i) trace += inner_products(i, i);
  trace *= terms / static_cast<double>(inner_products.rows);
  return trace > 0
             ? std::min(estimate_norm(inner_products, inner_products, terms, true) / trace, 1.0)
             : 0;
}

}  // namespace

template <class T>
Pilot<T>::Pilot(Context& context, const Problem<T>& problem, std::uint64_t seed,
                std::span<const PilotStage> stages)
    : context_(context), problem_(problem), seed_(seed) {
  context.stage("planning");
  holdout_terms_ = draw(holdout_size(problem.shape()));
  fetch(holdout_terms_, problem.cluster() != nullptr ? stages : stages.first(0));
  holdout_ = take_fetched();
  for (std::size_t s = 0; s < holdout_.size(); ++s) {
    fit_map(problem_.sides[s], holdout_[s]);
    if (!usable_) return;
    holdout_inner_products_.push_back(inner_products<T>(context, holdout_[s].view()));
    directions_.emplace_back(0, holdout_[s].cols());
  }
  problem_.mapped = true;
  constexpr int widest_exponent = std::numeric_limits<T>::max_exponent * 7 / 8;
  usable_ =
      std::isnormal(problem_.factor) && std::abs(std::ilogb(problem_.factor)) < widest_exponent;
}

/// Terms other than those of the holdout.
template <class T>
std::vector<Index> Pilot<T>::draw(Index count) {
  std::vector<Index> terms = one_from_each_stretch(StreamFor<Purpose::pilot>(seed_, draws_++),
                                                   problem_.shape().terms, count);
  for (Index& term : terms) {
    if (std::binary_search(holdout_terms_.begin(), holdout_terms_.end(), term))
      term += term > 0 ? -1 : 1;
  }
  return terms;
}

/// Fetches the given terms, and then draws and fetches those of the stages that are small.
template <class T>
void Pilot<T>::fetch(std::vector<Index> terms, std::span<const PilotStage> stages) {
  std::vector<Range> draws{{0, std::ssize(terms)}};
  for (const PilotStage& stage : stages) {
    if (stage.directions == 0 || stage.terms > 1024) continue;
    draws.push_back({std::ssize(terms), stage.terms});
    for (const Index term : draw(stage.terms)) terms.push_back(term);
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
std::vector<Tile<T>> Pilot<T>::take_fetched() {
  std::vector<Tile<T>> sides = std::move(fetched_.front());
  fetched_.pop_front();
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
  if (largest > 0 && (largest < 0x1p-8 || largest > 0x1p8) && !problem_.mapped) {
    const auto scale = static_cast<T>(std::exp2(-std::logb(largest)));
    std::fill_n(side.map.scale(), rows.cols(), scale);
    for (Index i = 0; i < rows.rows(); ++i) scale_row(rows.row(i), rows.cols(), scale, rows.row(i));
    problem_.factor /= scale;
    if (problem_.sides.size() == 1) problem_.factor /= scale;
    usable_ = std::isnormal(scale);
  }
  usable_ = usable_ && std::isfinite(sum_of_squares<T>(rows.view()));
}

template <class T>
RoundingForecast Pilot<T>::rounding() const {
  std::vector<MatrixView<const T>> sides;
  for (const Tile<T>& side : holdout_) sides.push_back(side.view());
  return forecast_rounding<T>(sides);
}

template <class T>
void Pilot<T>::train(PilotStage stage) {
  if (stage.directions == 0) return;
  if (fetched_.empty()) fetch(draw(stage.terms), {});
  std::vector<Tile<T>> sides = take_fetched();
  std::vector<Matrix<T>> found;
  for (std::size_t s = 0; s < directions_.size(); ++s) {
    Tile<T> rows = std::move(sides[s]);
    for_each_row(context_, rows.rows(), rows.cols(), [&](Index i) {
      load_mapped<T>(rows.view().row_range(i, 1), problem_.sides[s].map.view(),
                     rows.view().row_range(i, 1));
    });
    if (!(sum_of_squares<T>(rows.view()) < most_pilot_squares)) return;
    found.push_back(
        leading_directions<T>(context_, rows.view(), stage.directions, directions_[s].view()));
  }
  directions_ = std::move(found);
}

template <class T>
Forecast Pilot<T>::forecast(std::span<const Index> direction_choices) {
  const auto terms = static_cast<double>(problem_.shape().terms);
  const Index holdout_terms = std::ssize(holdout_terms_);
  std::vector<Matrix<T>> residual = holdout_inner_products_;
  std::vector<Matrix<T>> coordinates;
  for (std::size_t s = 0; s < residual.size(); ++s) {
    multiply<T>(context_, directions_[s].view(), holdout_[s].view().transposed(),
                coordinates.emplace_back(directions_[s].rows(), holdout_terms).view());
  }
  Forecast forecast;
  Index done = 0;
  for (const Index k : direction_choices) {
    if (k > directions_.front().rows()) break;
    for (std::size_t s = 0; s < residual.size() && k > done; ++s) {
      syrk<T>(residual[s].view(), coordinates[s].view().row_range(done, k - done), -1, 1);
    }
    done = k;
    std::vector<double> weights(holdout_terms, 1);
    for (Index i = 0; i < holdout_terms; ++i) {
      for (const std::size_t s : {std::size_t{0}, residual.size() - 1}) {
        const double rounding =
            4 * std::numeric_limits<T>::epsilon() * holdout_inner_products_[s](i, i);
        weights[i] *= std::sqrt(std::max<double>(residual[s](i, i), rounding));
      }
    }
    const double norm = estimate_norm<T>(residual.front().view(), residual.back().view(), terms,
                                         residual.size() == 1);
    if (k == 0) forecast.norm = norm;
    WeightProfile profile =
        WeightProfile::of<double>(weights, terms / static_cast<double>(holdout_terms));
    const double coherence = profile.mass() > 0 ? std::min(norm / profile.mass(), 1.0) : 0;
    const ProductShape shape = problem_.shape();
    const Matrix<T>& narrower = shape.rows <= shape.cols ? residual.front() : residual.back();
    forecast.residuals.push_back(
        {k, std::move(profile), coherence,
         shape.symmetric ? coherence : concentration_of(narrower.view(), terms)});
  }
  return forecast;
}

template <class T>
std::vector<Basis<T>> Pilot<T>::bases(Index directions) const {
  std::vector<Basis<T>> result;
  for (const Matrix<T>& side : directions_)
    result.emplace_back(side.view().row_range(0, directions));
  return result;
}

template <class T>
Forecast run_stages(Pilot<T>& pilot, std::span<const PlanInputs> cases,
                    std::span<const PilotStage> stages, std::span<const Index> choices,
                    Index sure) {
  Forecast forecast;
  for (const PilotStage& stage : stages) {
    const auto gains = [&](const PlanInputs& s) { return worth_another_stage(s, forecast, stage); };
    if (sure-- <= 0 && std::none_of(cases.begin(), cases.end(), gains)) break;
    pilot.train(stage);
    forecast = pilot.forecast(choices);
  }
  return forecast;
}

template class Pilot<float>;
template class Pilot<double>;
template Forecast run_stages(Pilot<float>&, std::span<const PlanInputs>,
                             std::span<const PilotStage>, std::span<const Index>, Index);
template Forecast run_stages(Pilot<double>&, std::span<const PlanInputs>,
                             std::span<const PilotStage>, std::span<const Index>, Index);

}  // namespace sketchmul
