#include "stream/batch.hpp"

#include <bit>

#include "bounds/rounding.hpp"
#include "kernels/blas.hpp"
#include "plan/pilot.hpp"
#include "product/full_product.hpp"
#include "steps/columns.hpp"
#include "steps/deflation.hpp"
#include "steps/draw.hpp"

namespace sketchmul {
namespace {

// The directions follow a drifting stream at this interval.
constexpr Index batches_per_pilot = 8;
// Even an exact batch is fitted by a few directions, from which the floor learns the norm.
constexpr Index least_directions = 4;
// The planner expects a bound of about this many standard deviations.
constexpr double planner_margin = 1.6;

template <class T>
double squares_allowance(Index width, double norm, double mass) {
  return rounding_allowance<T>({1024, width, width, true}, norm, mass);
}

/// σ/τ of a sample at threshold τ. A true weight may be anything below its bound, and w(τ − w) is
/// largest at τ/2.
template <class T>
double relative_deviation(std::span<const T> bounds, double threshold) {
  double sum = 0;
  for (const double bound : bounds) {
    const double share = std::min(bound / threshold, 0.5);
    sum += share * (1 - share);
  }
  return std::sqrt(sum);
}

template <class T>
class Batch {
 public:
  Batch(Context& context, const StreamSettings& settings, MatrixView<const T> rows,
        StreamProgress<T>& progress, GramSum<T>& sum)
      : context_(context),
        options_(settings.options),
        progress_(progress),
        sum_(sum),
        key_(StreamFor<Purpose::batch>(options_.rng.value_or(0), settings.stream)
                 .bits(progress.batches)),
        source_(make_source<T>(rows, {"the block"})),
        shape_{rows.rows, rows.cols, rows.cols, true},
        stats_{.rows = rows.rows, .sums = 1} {
    problem_.sides.emplace_back().source = source_.get();
    problem_.centred = settings.center;
  }

  void add() {
    const auto number = static_cast<std::uint64_t>(progress_.batches++);
    const bool due = number % batches_per_pilot == 0 || std::has_single_bit(number);
    // A short last batch would not repay a new pilot.
    if (progress_.bases.empty() || (due && shape_.terms >= least_batch_rows)) plan();
    problem_.mapped = problem_.centred || !progress_.bases.empty();
    if (!problem_.mapped) {
      progress_.join(stats_, sum_);
      return add_exactly();
    }
    problem_.sides[0].map = problem_.centred ? rough_centring(*source_) : ColumnMap<T>(shape_.cols);
    const std::vector<Basis<T>> none{Basis<T>({nullptr, 0, shape_.cols})};
    TermState<T> state;
    const Chunk<T> chunk{problem_, &state};
    const ProjectionSums<T> sums =
        Project<T>{progress_.bases.empty() ? none : progress_.bases}.run(context_, chunk);
    const Projection<T>& projection = sums.projection;
    const double trace = take_mean(projection.sides[0]);
    const std::vector<double> joining = progress_.join(stats_, sum_);
    if (progress_.bases.empty() || !is_tame(projection)) return add_exactly();
    const Deflation<T> deflation(context_, chunk, progress_.bases, sums);
    raise_floor(deflation.exact_terms().left, joining, trace);
    if (!add_sample(deflation)) add_exactly();
  }

 private:
  PlanInputs inputs_for(const Problem<T>& problem, Tolerance tolerance) const {
    return plan_inputs(problem, tolerance, options_.method, options_.delta);
  }

  /// Chooses the directions for the share of the budget that a batch like this one will get.
  void plan() {
    progress_.bases.clear();
    PlanInputs served = inputs_for(problem_, {options_.rtol, options_.atol});
    // One pilot is repaid over several batches, unless this is the short last one.
    if (shape_.terms >= least_batch_rows) served.shape.terms *= batches_per_pilot / 2;
    const std::vector<PilotStage> stages = pilot_stages(served);
    if (stages.empty()) return;
    Pilot<T> pilot(context_, problem_, key_[0]);
    if (!pilot.usable()) return;
    const double norm = pilot.forecast(std::vector<Index>{0}).norm * pilot.problem().factor;
    StreamStats later = progress_.stats;
    const ErrorBudget before(options_, later, progress_.floor.value() + norm);
    ++later.sums;
    const double share =
        ErrorBudget(options_, later, progress_.floor.value() + 2 * norm).spare(before.deviation);
    const PlanInputs foreseen = inputs_for(pilot.problem(), {0, planner_margin * share});
    // The first stage finds no directions, and the floor needs some.
    const Forecast forecast =
        run_stages(pilot, foreseen, std::span(stages).subspan(stages.size() > 1 ? 1 : 0));
    const Index directions = std::max(choose_plan(foreseen, forecast).directions, least_directions);
    progress_.bases = pilot.bases(std::min(directions, forecast.residuals.back().directions));
  }

  /// Returns the trace of the batch's Gram matrix.
  double take_mean(const SideProjection<T>& side) {
    if (!problem_.centred) return side.sum_of_squares;
    const auto rows = static_cast<double>(shape_.terms);
    const T* shift = problem_.sides[0].map.shift();
    const double* sums = side.moments.view().row(side.moments.rows() - 1);
    double trace = side.sum_of_squares;
    stats_.mean.high.assign(shift, shift + shape_.cols);
    for (Index j = 0; j < shape_.cols; ++j)
      trace -= sums[j] * stats_.mean.low.emplace_back(sums[j] / rows);
    // The mean's own rounding reaches the result through the rows that join batches.
    const double mass = std::min(side.sum_of_squares, std::numeric_limits<double>::max());
    stats_.rounding = squares_allowance<T>(shape_.cols, 0, mass);
    return trace;
  }

  /// Whether the terms are far enough from overflow and underflow to be weighed and scaled.
  static bool is_tame(const Projection<T>& projection) {
    constexpr double largest = std::is_same_v<T, float> ? 1e25 : 1e100;
    const double squares = projection.sides[0].sum_of_squares;
    return projection.finite() && squares < largest && (squares == 0 || squares > 1 / largest);
  }

  void raise_floor(MatrixView<const T> fit, const std::vector<double>& joining, double trace) {
    const auto row = row_major(joining.data(), joining.empty() ? 0 : 1, shape_.cols);
    const double weight = sum_of_squares<double>(row);
    Matrix<double> part(fit.rows + (weight < 1e100 ? row.rows : 0), shape_.cols);
    copy(fit, part.view());
    if (part.rows() > fit.rows) copy(row, part.view().row_range(fit.rows, 1));
    progress_.floor.add_part(part.view(), trace + (part.rows() > fit.rows ? weight : 0));
  }

  /// Returns false, and adds nothing, if the budget asks for so many terms that all is cheaper.
  bool add_sample(const Deflation<T>& deflation) {
    StreamStats& stats = progress_.stats;
    const WeightProfile& weights = deflation.weights();
    const Residuals<T> residuals(deflation.chunk(), deflation.models());
    const ErrorBudget budget(options_, stats, progress_.floor.value());
    const double spare = budget.spare(stats.deviation);
    double threshold = std::min(weights.threshold_for_variance(spare * spare), budget.range);
    if (!(spare > 0 && std::isnormal(threshold))) return false;
    // The variance falls at least as fast as the threshold.
    const double excess = threshold * relative_deviation(residuals.weights(), threshold) / spare;
    threshold /= std::max(excess * excess, 1.0);
    const Index directions = progress_.bases[0].size();
    const PlanInputs now = inputs_for(problem_, {});
    const double samples = weights.samples(threshold);
    const double cost =
        sample_cost(now, directions, working_arithmetic(shape_, now.working), samples);
    if (!std::isnormal(threshold) || !worth_sampling(now, samples, cost, exact_cost(shape_))) {
      return false;
    }
    stats.samples += add_drawn_terms(residuals, threshold);
    sum_.add_squares(deflation.exact_terms().left);
    stats.directions = std::max(stats.directions, directions);
    stats.deviation =
        std::hypot(stats.deviation, threshold * relative_deviation(residuals.weights(), threshold));
    stats.range = std::max(stats.range, threshold);
    stats.rounding += squares_allowance<T>(shape_.cols, deflation.exact_norm() + weights.mass(),
                                           deflation.magnitude());
    return true;
  }

  Index add_drawn_terms(const Residuals<T>& residuals, double threshold) {
    Draw<T> draw(context_, residuals, RandomStream(key_[1], Purpose::inclusion, key_[2]),
                 threshold);
    const auto load = [&](Range candidates, Panel<T> to, int /*worker*/) {
      return draw.load(candidates, to,
                       [&](const auto& term) { return std::max(threshold / term.weight, 1.0); });
    };
    Tile<T> terms(draw.size(), shape_.cols);
    const Index kept = load_panel(context_, PanelLoader<T>{shape_, load}, {0, draw.size()},
                                  {terms.view(), terms.view()});
    sum_.add_squares(terms.top(kept));
    return kept;
  }

  void add_exactly() {
    Call call{context_};
    Matrix<T> gram(shape_.cols, shape_.cols);
    problem_.mapped = problem_.centred;
    const Estimate estimate = exact_product(call, problem_, gram.view());
    sum_.add(std::move(gram));
    progress_.floor.add_norm(estimate.norm);
    progress_.stats.samples += shape_.terms;
    progress_.stats.rounding += estimate.error_bound;
  }

  Context& context_;
  const Options& options_;
  StreamProgress<T>& progress_;
  GramSum<T>& sum_;
  std::array<std::uint64_t, 4> key_;  // The pilot's seed, then the seed and stream of the sample.
  std::unique_ptr<Source<T>> source_;
  Problem<T> problem_;
  ProductShape shape_;
  StreamStats stats_;
};

}  // namespace

template <class T>
std::vector<double> StreamProgress<T>::join(const StreamStats& other, GramSum<T>& sum) {
  std::vector<double> joining = stats.join(other);
  if (joining.empty()) return joining;
  const auto row = row_major<const double>(joining.data(), 1, std::ssize(joining));
  sum.add_squares(row);
  const double weight = sum_of_squares<double>(row);
  stats.rounding += squares_allowance<T>(row.cols, weight, weight);
  return joining;
}

template <class T>
void add_batch(Context& context, const StreamSettings& settings, MatrixView<const T> rows,
               StreamProgress<T>& progress, GramSum<T>& sum) {
  const SerialBlas serial;
  Batch<T>(context, settings, rows, progress, sum).add();
  sum.tidy(context);
}

template struct StreamProgress<float>;
template struct StreamProgress<double>;
template void add_batch(Context&, const StreamSettings&, MatrixView<const float>,
                        StreamProgress<float>&, GramSum<float>&);
template void add_batch(Context&, const StreamSettings&, MatrixView<const double>,
                        StreamProgress<double>&, GramSum<double>&);

}  // namespace sketchmul
