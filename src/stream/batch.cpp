#include "stream/batch.hpp"

#include <bit>
#include <numeric>

#include "bounds/rounding.hpp"
#include "engine/algebra.hpp"
#include "kernels/blas.hpp"
#include "plan/pilot.hpp"
#include "plan/sample_plan.hpp"
#include "product/compute.hpp"
#include "product/sparse_product.hpp"
#include "steps/deflation.hpp"
#include "steps/draw.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

// The plan follows a drifting stream at this interval.
constexpr Index batches_per_pilot = 8;
// Every batch is fitted by a few directions, from which the floor learns the norm.
constexpr Index least_directions = 4;
constexpr Index fitted_directions = 12;
// The planner expects a bound of about this many standard deviations.
constexpr double planner_margin = 1.6;

// How much of its own part of the tolerance a batch may always take: if it is solved alone, for the
// rounding of its deflation, for that of its sample, and in its mean. Their norms can add up to
// more than that of their sum.
constexpr double solved_share = 0.1;
constexpr double deflated_share = 0.3;
constexpr double mean_share = 0.05;
// The same for a solved batch before which nothing is known of the norm.
constexpr double first_share = 0.5;
// A solved batch may also take this much of what those before it have left.
constexpr double unspent_share = 0.7;
// The bound on the rounding of a sample is seldom more than this times its forecast.
constexpr double rounding_excess = 1.5;
// Of rtol, for the entries of a batch. The rest is for the means and the sum.
constexpr double entry_share = 0.95;
// With this part of δ each, 10¹² solved batches spend a thousandth.
constexpr double risk_of_batch = 1e-15;

// An error ε·√S in the mean of a batch with squares S costs 2ε√(S·B) + ε²S, where B is the spread
// between batches. That is at most (ε²/ε₀ + ε²)·S + ε₀·B, of which each part is known in time.
template <class T>
constexpr double between_batches = 64 * unit_roundoff<T>;

template <class T>
double mean_rounding(double relative, double squares) {
  return relative * relative *
         (1 + 1 / between_batches<T>)*std::min(squares, std::numeric_limits<double>::max());
}

/// σ of a sample at threshold τ. A true weight may be anything below its bound, and w(τ − w) is
/// largest at τ/2.
template <class T>
double deviation_of(const Deflation<T>& deflation, double threshold) {
  double sum = 0;
  for (const double bound : Residuals<T>(deflation.chunk(), {}).weights()) {
    const double share = std::min(bound / threshold, 0.5);
    sum += share * (1 - share);
  }
  return threshold * std::sqrt(sum);
}

template <class T>
class Batch {
 public:
  Batch(Context& context, const StreamSettings& settings, Source<T>& rows,
        StreamProgress<T>& progress, GramSum<T>& sum)
      : context_(context),
        options_(settings.options),
        progress_(progress),
        sum_(sum),
        key_(StreamFor<Purpose::batch>(options_.rng.value_or(0), settings.stream)
                 .bits(progress.batches)),
        source_(&rows),
        shape_{rows.terms(), rows.width(), rows.width(), true},
        stats_{.rows = rows.terms(), .sums = 1} {
    problem_.sides.emplace_back().source = source_;
    price_nonzeros(context, problem_);
    problem_.centred = settings.center;
    problem_.map_roundings = settings.center ? shift_roundings : 0;
  }

  void add() {
    const auto number = static_cast<std::uint64_t>(progress_.batches++);
    const bool due = number % batches_per_pilot == 0 || std::has_single_bit(number);
    // Only in the Frobenius norm do the errors of the batches' samples cancel each other. A short
    // last batch would not repay a new pilot.
    const bool may_sample = Tolerance::of(options_).norm == Norm::frobenius && !source_->sparse();
    if (may_sample && due && (progress_.bases.empty() || shape_.terms >= least_batch_rows)) plan();
    problem_.mapped = true;
    problem_.sides[0].map = problem_.centred ? rough_centring(*source_) : ColumnMap<T>(shape_.cols);
    TermState<T> state;
    const Chunk<T> chunk{problem_, &state};
    std::optional<ProjectionSums<T>> sums;
    if (may_sample && !progress_.bases.empty())
      sums = Project<T>{progress_.bases}.run(context_, chunk);
    if (!sums || !is_tame(sums->projection) || has_underflowed(sums->projection.sides[0])) {
      if (problem_.centred) measure_mean();
      progress_.join(stats_, sum_);
      return add_solved(shape_.terms >= least_batch_rows / 4 && !source_->sparse());
    }
    const Deflation<T> deflation(context_, chunk, progress_.bases, *sums);
    const SideProjection<T>& side = sums->projection.sides[0];
    const double norm = std::max(deflation.exact_norm(),
                                 side.sum_of_squares / std::sqrt(static_cast<double>(shape_.cols)));
    const double share = share_of(options_.rtol * norm);
    const double trace = take_mean(side, share);
    raise_floor(deflation.exact_terms().left, progress_.join(stats_, sum_), trace);
    if (deflation.rounding().frobenius > deflated_share * share || !add_sample(deflation, share))
      add_solved(false);
    // The fit is a step of subspace iteration. Near it, the ceilings on the weights are tight.
    Matrix<T> directions(deflation.exact_terms().left);
    orthonormalize_rows(directions.view());
    progress_.bases = {Basis<T>(directions.view())};
  }

 private:
  PlanInputs inputs_for(const Problem<T>& problem, Tolerance tolerance) const {
    return plan_inputs(problem, tolerance, options_.method, risk_of_batch * options_.delta);
  }

  /// Chooses the directions for the share of the budget that a batch like this one will get, or
  /// none if its sample would cost more than solving it.
  void plan() {
    progress_.bases.clear();
    PlanInputs served = inputs_for(problem_, {options_.rtol, options_.atol});
    // One pilot is repaid over several batches, unless this is the short last one.
    if (shape_.terms >= least_batch_rows) served.shape.terms *= batches_per_pilot / 2;
    const std::vector<PilotStage> stages = pilot_stages(served);
    if (stages.empty() || options_.method == Method::narrow) return;
    Pilot<T> pilot(context_, problem_, key_[0]);
    if (!pilot.usable()) return;
    const double norm = pilot.run({}, stages, std::array<Index, 1>{}).norm * pilot.problem().factor;
    StreamStats later = progress_.stats;
    const ErrorBudget before(options_, later, progress_.floor.value() + norm);
    ++later.sums;
    const double share =
        ErrorBudget(options_, later, progress_.floor.value() + 2 * norm).spare(before.deviation);
    const Tolerance budget{0, planner_margin * share};
    PlanInputs foreseen = with_pilot(inputs_for(problem_, budget), budget, pilot);
    // The samples share δ, and no probes judge them.
    foreseen.delta = options_.delta;
    foreseen.in_memory = false;
    // The first stage finds no directions, and the floor needs some.
    const Forecast forecast = pilot.run({&foreseen, 1}, stages, direction_choices(foreseen), 2);
    const Attempt sample = sketchmul::plan(foreseen, &forecast).front();
    PlanInputs alone = with_pilot(inputs_for(problem_, {}), tolerance_alone(), pilot);
    alone.room_per_term = 0;
    if (options_.method == Method::automatic &&
        sample.cost >= sketchmul::plan(alone, &forecast).front().cost)
      return;
    progress_.arithmetic = sample.samples < foreseen.terms()
                               ? sample.option.value()
                               : working_arithmetic(shape_, foreseen.working);
    progress_.bases = pilot.bases(std::min(std::max(sample.residual.directions, least_directions),
                                           forecast.residuals.back().directions));
  }

  void set_mean(const double* sums, double rounding) {
    const T* shift = problem_.sides[0].map.shift();
    stats_.mean.high.assign(shift, shift + shape_.cols);
    stats_.mean.low.assign(sums, sums + shape_.cols);
    for (double& low : stats_.mean.low) low /= static_cast<double>(shape_.terms);
    stats_.rounding = rounding;
  }

  /// In float64, by a pass of its own.
  void measure_mean() {
    const T* shift = problem_.sides[0].map.shift();
    const std::vector<double> origins(shift, shift + shape_.cols);
    const std::vector<double> ones(shape_.cols, 1);
    const Matrix<double> totals = sum_columns(context_, *source_, origins.data(), ones.data()).rows;
    const double* const each = &totals(ColumnSums::squares, 0);
    const double squares = std::accumulate(each, each + shape_.cols, 0.0);
    set_mean(&totals(ColumnSums::sums, 0),
             mean_rounding<T>(rounding_error<double>(measuring_depth),
                              std::isnan(squares) ? std::numeric_limits<double>::max() : squares));
  }

  /// From the pass, if that is accurate enough for its share of the tolerance. Returns the trace of
  /// the batch's Gram matrix.
  double take_mean(const SideProjection<T>& side, double share) {
    if (!problem_.centred) return side.sum_of_squares;
    const double* sums = side.moments.view().row(side.moments.rows() - 1);
    set_mean(sums,
             mean_rounding<T>(rounding_error<T>(column_sums_depth + 64), side.sum_of_squares));
    stats_.entry = unbounded;
    if (stats_.rounding > mean_share * share) measure_mean();
    return side.sum_of_squares -
           std::inner_product(sums, sums + shape_.cols, stats_.mean.low.begin(), 0.0);
  }

  /// What this batch may take of the tolerance, given its part of rtol. The shares of atol add up
  /// to one.
  double share_of(double relative) const {
    const auto number = static_cast<double>(progress_.stats.sums + 1);
    return relative + options_.atol / (number * (number + 1));
  }

  static bool has_underflowed(const SideProjection<T>& side) {
    return side.sum_of_squares > 0 &&
           side.sum_of_squares < std::pow(std::numeric_limits<T>::min(), 0.66);
  }

  void raise_floor(MatrixView<const T> fit, const std::vector<double>& joining, double trace) {
    const auto row = row_major(joining.data(), joining.empty() ? 0 : 1, shape_.cols);
    const double weight = sum_of_squares<double>(row);
    Matrix<double> part(fit.rows + (weight < 1e100 ? row.rows : 0), shape_.cols);
    copy(fit, part.view());
    if (part.rows() > fit.rows) copy(row, part.view().row_range(fit.rows, 1));
    progress_.floor.add_part(part.view(), trace + (part.rows() > fit.rows ? weight : 0));
  }

  /// About the highest that keeps to the budget, or zero.
  double threshold_for(const StreamStats& stats, const Deflation<T>& deflation) const {
    const ErrorBudget budget(options_, stats, progress_.floor.value());
    const double spare = budget.spare(stats.deviation);
    const double threshold =
        std::min(deflation.weights().threshold_for_variance(spare * spare), budget.range);
    if (!(spare > 0 && std::isnormal(threshold))) return 0;
    // The variance falls at least as fast as the threshold.
    return threshold / std::max(std::pow(deviation_of(deflation, threshold) / spare, 2), 1.0);
  }

  /// Returns false, and adds nothing, if the budget asks for so many terms that all is cheaper.
  /// What it charges never depends on the terms that are kept, since that steers the later batches.
  bool add_sample(const Deflation<T>& deflation, double share) {
    const WeightProfile& weights = deflation.weights();
    StreamStats stats = progress_.stats;
    stats.rounding +=
        deflation.rounding().frobenius +
        product_rounding<T>(shape_, sum_.depth, 1.001 * weights.mass()) +
        product_rounding<double>(shape_, sum_.depth, sizes_of(deflation.exact_terms()).mass);
    // The budget pays for integers too, and the threshold only falls by that.
    double threshold = threshold_for(stats, deflation);
    const double allowance =
        rounding_excess * narrowing_bound(weights, threshold, progress_.arithmetic);
    const bool narrows = progress_.arithmetic.arithmetic.is_integer() &&
                         weights.samples(threshold) >= sum_.panel_rows &&
                         allowance <= deflated_share * share;
    if (narrows) {
      stats.rounding += allowance;
      threshold = threshold_for(stats, deflation);
    }
    const Index directions = progress_.bases[0].size();
    const PlanInputs now = inputs_for(problem_, {});
    const double samples = weights.samples(threshold);
    const ArithmeticOption option =
        narrows ? progress_.arithmetic : working_arithmetic(shape_, now.working);
    if (!std::isnormal(threshold) ||
        !worth_sampling(now, samples, sample_cost(now, directions, option, samples),
                        progress_.arithmetic.cost(now.terms())))
      return false;

    SumSample<T> step{deflation.models(), StreamFor<Purpose::inclusion>(key_[1], key_[2]),
                      threshold};
    const std::optional<Index> kept =
        narrows ? add_in_integers(deflation, step, allowance) : std::nullopt;
    stats.samples += kept ? *kept : add_as_rows(deflation, step);
    sum_.add_heavy_squares(deflation.exact_terms().left);
    stats.directions = std::max(stats.directions, directions);
    stats.deviation = std::hypot(stats.deviation, deviation_of(deflation, threshold));
    stats.range = std::max(stats.range, threshold);
    stats.entry = unbounded;
    if (kept) stats.precision = std::min(stats.precision, option.arithmetic.precision);
    progress_.stats = std::move(stats);
    return true;
  }

  /// These return the size of the sample. This adds nothing if its rounding passes the allowance.
  std::optional<Index> add_in_integers(const Deflation<T>& deflation, SumSample<T> step,
                                       double allowance) {
    Call call{context_, {}, {}, key_[3]};
    step.how = Summation::in(progress_.arithmetic.arithmetic, precision_of<T>, call, false);
    Matrix<T> gram(shape_.cols, shape_.cols);
    const TermTotals totals = step.run(context_, deflation.chunk(), {gram.view()});
    const ErrorBound bound =
        summation_bound(problem_, deflation.lengths(), totals, loading_roundings,
                        Risk(risk_of_batch * options_.delta));
    if (!(bound.frobenius <= allowance)) return std::nullopt;
    sum_.add(std::move(gram));
    return totals.samples;
  }

  Index add_as_rows(const Deflation<T>& deflation, const SumSample<T>& step) {
    const auto keep = [&](const PanelLoader<T>& loader) {
      const Range all{0, loader.shape.terms};
      Tile<T> terms(std::min(all.count, 2 * sum_.panel_rows), shape_.cols);
      for (Index i = 0; all.count > 0 && i < all.pieces(terms.rows()); ++i) {
        sum_.tidy(context_);
        sum_.add_squares(terms.top(load_panel(context_, loader, all.piece(i, terms.rows()),
                                              {terms.view(), terms.view()})));
      }
      return TermTotals{};
    };
    return step.with_terms(context_, deflation.chunk(), keep).samples;
  }

  /// For this batch, if it is solved alone.
  Tolerance tolerance_alone() const {
    const StreamStats& stats = progress_.stats;
    const double left = options_.rtol * progress_.floor.value() - stats.rounding -
                        stats.sampling_bound(options_.delta);
    return {entry_share * options_.rtol, deflated_share * share_of(0), Tolerance::of(options_).norm,
            progress_.floor.value() > 0 ? solved_share : first_share,
            unspent_share * std::max(left, 0.0)};
  }

  /// Through the driver. An inverse would magnify the rounding of float32, and the rows cannot be
  /// read again to measure it, so for a bound in every direction they are multiplied in float64.
  void add_solved(bool raises_floor) {
    problem_.mapped = false;
    if (Tolerance::of(options_).norm == Norm::direction) {
      return sum_.carry(solved(WideProblem(problem_).problem, {}, Method::exact, false));
    }
    // One batch is too short to repay directions of its own, which need room for each term.
    if (options_.method == Method::automatic) source_->limit_workspace(0);
    const Tolerance tolerance = tolerance_alone();
    const bool sample_failed =
        tolerance.norm == Norm::frobenius &&
        (options_.method == Method::sample || options_.method == Method::deflate);
    sum_.add(solved(problem_, tolerance, sample_failed ? Method::exact : options_.method,
                    raises_floor && options_.rtol > 0));
  }

  template <class U>
  Matrix<U> solved(const Problem<U>& problem, const Tolerance& tolerance, Method method,
                   bool raises_floor) {
    Call call{context_, tolerance, method, key_[3]};
    Matrix<U> gram(shape_.cols, shape_.cols);
    const Estimate estimate =
        solve(call, problem, gram.view(), Risk(risk_of_batch * options_.delta));
    progress_.floor.add_norm(estimate.norm);
    if (raises_floor && estimate.norm > 1e-20 && estimate.norm < 1e30)
      fit_floor<U>(gram.view(), estimate.norm);
    StreamStats& stats = progress_.stats;
    stats.samples += estimate.samples;
    stats.directions = std::max(stats.directions, estimate.directions);
    stats.rounding += estimate.bound.frobenius;
    stats.entry = std::max(stats.entry, estimate.bound.entry);
    if (estimate.method != Method::exact)
      stats.precision = std::min(stats.precision, estimate.precision.value_or(precision_of<U>));
    return gram;
  }

  /// Nyström's fit of a Gram matrix, along a few of its own rows.
  template <class U>
  void fit_floor(MatrixView<const U> gram, double norm) {
    const std::vector<Index> chosen = evenly_spaced(gram.rows, fitted_directions);
    Matrix<U> rows(std::ssize(chosen), gram.cols);
    for (Index i = 0; i < rows.rows(); ++i)
      scale_row(gram.row(chosen[i]), gram.cols, static_cast<U>(1 / norm), &rows(i, 0));
    const Matrix<double> moments(times<U>(context_, rows.view(), gram).view());
    const Matrix<double> overlap =
        multiplied<double>(moments.view(), Matrix<double>(rows.view()).view().transposed());
    std::vector<double> squares(chosen.size());
    for (Index i = 0; i < rows.rows(); ++i) squares[i] = overlap(i, i);
    double trace = 0;
    for (Index i = 0; i < gram.rows; ++i) trace += gram(i, i);
    progress_.floor.add_part(
        regress(context_, overlap.view(), moments.view(), squares).factor.view(), trace);
  }

  Context& context_;
  const Options& options_;
  StreamProgress<T>& progress_;
  GramSum<T>& sum_;
  std::array<std::uint64_t, 4> key_;  // Seeds for the pilot, the sample (two) and the probes.
  Source<T>* source_;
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
  sum.add_heavy_squares(row);
  const double weight = std::min(sum_of_squares<double>(row), std::numeric_limits<double>::max());
  stats.rounding += between_batches<T> * weight +
                    product_rounding<double>({1, row.cols, row.cols}, sum.depth, weight);
  return joining;
}

template <class T>
void add_batch(Context& context, const StreamSettings& settings, Source<T>& rows,
               StreamProgress<T>& progress, GramSum<T>& sum) {
  const SerialBlas serial;
  Batch<T>(context, settings, rows, progress, sum).add();
  sum.tidy(context);
}

SKETCHMUL_INSTANTIATE_TYPE(struct StreamProgress);
SKETCHMUL_INSTANTIATE(add_batch);

}  // namespace sketchmul
