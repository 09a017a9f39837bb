#include "search/screen_planner.hpp"

#include <bit>
#include <numeric>

#include "engine/multiply.hpp"
#include "kernels/sweeps.hpp"
#include "search/directions.hpp"
#include "search/packed_rows.hpp"
#include "search/row_sample.hpp"
#include "search/screen_costs.hpp"

namespace sketchmul {
namespace {

/// Fewer rows than this on one side do not repay packing the other.
constexpr Index fewest_planned_rows = 128;
/// A millisecond, in the unit of ScreenCosts.
constexpr double least_planned_cost = 5e7;
constexpr Index pilot_queries = 64;
constexpr Index most_pilot_rows = 3072;
/// What finding directions may cost, as a share of the search if they serve as they usually do.
constexpr double directions_budget = 0.04;
constexpr double usual_cost_with_directions = 150;
constexpr std::array<Index, 13> direction_counts{8,   16,  32,  48,  64,  96, 128,
                                                 160, 192, 256, 320, 384, 512};
/// In shorter runs it is the largest number that sets an int8 step, and they round no finer.
constexpr Index short_run = 128;
/// Floors start low and rise, so more pairs meet them than end in the answer.
constexpr double offers_per_leader = 2.5;

/// Rows of one side in the frame.
struct PilotRows {
  Matrix<float> z;
  std::vector<double> lengths;  ///< Squared.
};

/// A sample of one side, ready to be scored.
template <class T>
class SampledSide {
 public:
  SampledSide(const Search<T>& search, const Source<T>& side, Index count, std::uint64_t stream)
      : numbers_(spread_rows(side.terms(), count, search.query.seed, stream)),
        source_(take_rows(search.context, side, numbers_)),
        reader_(search) {
    reader_.read(*source_, {0, count}, scratch_, {});
  }

  const ReadyRows<T>& rows() const { return reader_.ready(); }
  Index number(Index i) const { return numbers_[rows().numbers[i]]; }

  PilotRows place(Context& context, const Frame<T>& frame, std::span<const Index> which) const {
    PilotRows placed{{std::ssize(which), frame.width()}, std::vector<double>(which.size())};
    for_each_row(context, std::ssize(which), frame.width(), [&](Index i) {
      const double length = frame.place(rows(), which[i], &placed.z(i, 0));
      placed.lengths[i] = std::isfinite(length) ? length : 0;
    });
    return placed;
  }

 private:
  std::vector<Index> numbers_;
  std::unique_ptr<Source<T>> source_;
  Tile<T> scratch_;
  RowReader<T> reader_;
};

/// Forecasts what each plan would cost, from a few rows of X against a sample of Y.
template <class T>
class Trial {
 public:
  /// Neighbouring targets should be alike, as the rows of a patch will be.
  Trial(const Search<T>& search, const Frame<T>& frame, PilotRows queries, PilotRows targets)
      : search_(search),
        frame_(frame),
        costs_(costs_of(search)),
        sides_{std::move(queries), std::move(targets)},
        products_(sides_[0].z.rows(), sides_[1].z.rows()) {
    multiply<float>(search.context, sides_[0].z.view(), sides_[1].z.view().transposed(),
                    products_.view());
    for (int s = 0; s < 2; ++s) inside_[s] = sides_[s].lengths;
    find_floors();
  }

  /// From now on, plans project onto some of these.
  void project(MatrixView<const float> directions) {
    for (int s = 0; s < 2; ++s) {
      coordinates_[s] = Matrix<float>(sides_[s].z.rows(), directions.rows);
      multiply<float>(search_.context, sides_[s].z.view(), directions.transposed(),
                      coordinates_[s].view());
      inside_[s].assign(inside_[s].size(), 0);
    }
    fill(products_.view(), 0);
  }

  /// Takes in further directions, up to the `count`th.
  void widen(Index count) {
    const auto added = [&](int s) {
      return coordinates_[s].view().block(0, directions_, coordinates_[s].rows(),
                                          count - directions_);
    };
    multiply<float>(search_.context, added(0), added(1).transposed(), products_.view(), 1, 1);
    for (int s = 0; s < 2; ++s) {
      for (Index i = 0; i < added(s).rows; ++i)
        inside_[s][i] += sum_of_squares<float>(added(s).row_range(i, 1));
    }
    directions_ = count;
  }

  /// For each pair. The plan has the directions taken in so far.
  double cost(const ScreenPlan& plan) const {
    const Margin margin = margin_for(search_, frame_, plan);
    const double rounding = usual_rounding(plan, frame_.width());
    std::array<std::vector<float>, 2> reaches;
    for (int s = 0; s < 2; ++s) {
      for (std::size_t i = 0; i < inside_[s].size(); ++i) {
        const double inside = inside_[s][i];
        reaches[s].push_back(
            margin.reach({sides_[s].lengths[i], inside, rounding * rounding * inside}));
      }
    }
    // Where many pass together, their whole patch is scored instead.
    constexpr Index stretch = 16;
    const double each = costs_.alone() * thinning_ * (search_.mirrored() ? 1.5 : 1);
    const double all = costs_.in_patch() * stretch;
    double scoring = 0;
    for (Index i = 0; i < products_.rows(); ++i) {
      for (Index first = 0; first < products_.cols(); first += stretch) {
        int passed = 0;
        for (Index j = first; j < std::min(first + stretch, products_.cols()); ++j) {
          passed += merit(i, j) + reaches[0][i] * reaches[1][j] >= floors_[i] ? 1 : 0;
        }
        scoring += passed == stretch ? all : std::min(passed * each, all);
      }
    }
    const auto rows =
        static_cast<double>(search_.x.terms() + (search_.alone() ? 0 : search_.y.terms()));
    return costs_.screened(plan) + scoring / static_cast<double>(products_.size()) +
           costs_.packed(plan) * rows / search_.pairs();
  }

 private:
  float merit(Index i, Index j) const {
    const float product = search_.query.absolute ? std::abs(products_(i, j)) : products_(i, j);
    return product + offsets_[0][i] + offsets_[1][j];
  }

  void find_floors() {
    const Margin margin = margin_for(search_, frame_, {IntegerFormat::int8});
    for (int s = 0; s < 2; ++s) {
      for (const double length : sides_[s].lengths) offsets_[s].push_back(margin.offset(length));
    }
    const Query& query = search_.query;
    const Index rows = products_.rows();
    if (query.threshold) {
      floors_.assign(rows, static_cast<float>(frame_.level(static_cast<T>(*query.threshold))));
      return;
    }
    const Index together = query.per_row ? 1 : rows;
    const auto tried = static_cast<double>(together * products_.cols());
    const double rivals = query.per_row ? static_cast<double>(search_.y.terms()) : search_.pairs();
    const double rank =
        std::min(offers_per_leader * static_cast<double>(query.keep) / rivals, 1.0) * tried;
    // The pilot's best may be far short of the real floor. Fewer then pass, but not in proportion.
    thinning_ = std::sqrt(rank / std::ceil(rank));
    std::vector<float> merits;
    for (Index top = 0; top < rows; top += together) {
      merits.clear();
      for (Index i = top; i < top + together; ++i) {
        for (Index j = 0; j < products_.cols(); ++j) merits.push_back(merit(i, j));
      }
      const auto floor = merits.begin() + static_cast<Index>(std::ceil(rank)) - 1;
      std::nth_element(merits.begin(), floor, merits.end(), std::greater());
      floors_.insert(floors_.end(), together, *floor);
    }
  }

  const Search<T>& search_;
  const Frame<T>& frame_;
  ScreenCosts costs_;
  std::array<PilotRows, 2> sides_;
  std::array<Matrix<float>, 2> coordinates_;
  std::array<std::vector<double>, 2> inside_;  ///< The squared length of each row's coordinates.
  std::array<std::vector<float>, 2> offsets_;
  Matrix<float> products_;
  std::vector<float> floors_;
  double thinning_ = 1;
  Index directions_ = 0;
};

/// The most directions that are worth finding, if a pair costs `least` without any.
template <class T>
Index affordable_directions(const Search<T>& search, Index sample_rows, double least) {
  const double budget =
      directions_budget * search.pairs() * std::min(least, usual_cost_with_directions);
  const auto width = static_cast<double>(search.x.width());
  Index most = 0;
  for (const Index count : direction_counts) {
    const auto r = static_cast<double>(count);
    // Passes over the sample, and factorisations that run on one thread.
    const double cost = width * r * (8 * static_cast<double>(sample_rows) + 40 * r);
    const bool gains =
        r < 0.8 * width && costs_of(search).screened({IntegerFormat::int8, count}) < 0.75 * least;
    if (cost > budget || !gains || 3 * count > sample_rows) break;
    most = count;
  }
  return most;
}

template <class T>
Index pilot_size(const Search<T>& search) {
  // The trial then multiplies a fiftieth of the pairs at the most.
  const auto affordable = static_cast<Index>(search.pairs() / (25 * pilot_queries));
  const Index wanted = std::min({search.y.terms() / 4, affordable, most_pilot_rows});
  return std::min(std::max<Index>(wanted, 32), rows_that_fit(search.y, 0.2));
}

/// Deep enough for a leaf to be a patch, if the sample has a few rows for each cut.
Index order_depth(Index rows, Index sample_rows) {
  const Index leaves = std::min(rows / patch_side, sample_rows / 4);
  return std::max(static_cast<int>(std::bit_width(static_cast<std::uint64_t>(leaves))) - 1, 0);
}

/// Sets the plan, and returns directions that include the plan's.
template <class T>
Matrix<float> choose_plan(const Search<T>& search, Trial<T> trial, MatrixView<const float> sample,
                          ScreenPlan& plan) {
  double least = costs_of(search).in_patch();
  const auto try_formats = [&](Index directions) {
    const ScreenPlan coarse{IntegerFormat::int8, directions};
    const ScreenPlan fine{IntegerFormat::int8, directions, short_run};
    for (const ScreenPlan& tried : {coarse, fine, ScreenPlan{IntegerFormat::int16, directions}}) {
      if (tried.longest_run == short_run && tried.coordinates(search.x.width()) <= short_run)
        continue;
      if (costs_of(search).screened(tried) >= least) continue;
      const double cost = trial.cost(tried);
      if (cost < least) plan = tried;
      least = std::min(least, cost);
    }
  };
  try_formats(0);
  const Index most = affordable_directions(search, sample.rows, least);
  if (most == 0) return {};
  Matrix<float> directions = find_directions(search.context, sample, most);
  trial.project(directions.view());
  for (const Index count : direction_counts) {
    if (count > most) break;
    trial.widen(count);
    try_formats(count);
  }
  return directions;
}

}  // namespace

template <class T>
bool is_too_small_to_plan(const Search<T>& search) {
  if (search.x.width() == 0) return true;
  if (search.query.plan) return false;
  return std::min(search.x.terms(), search.y.terms()) < fewest_planned_rows ||
         search.pairs() * costs_of(search).in_patch() < least_planned_cost;
}

template <class T>
Strategy<T> plan_screen(const Search<T>& search) {
  Context& context = search.context;
  context.stage("planning", 0, 0);
  const SampledSide<T> x(search, search.x, std::min(pilot_queries, rows_that_fit(search.x, 0.1)),
                         0);
  const SampledSide<T> y(search, search.y, pilot_size(search), 1);
  Strategy<T> strategy{{}, Frame<T>(search, y.rows())};
  const Frame<T>& frame = strategy.frame;

  std::vector<Index> queries(x.rows().count());
  std::iota(queries.begin(), queries.end(), 0);
  // Directions fit the rows that they were found from too well, so half are kept for the trial.
  std::vector<Index> shuffled;
  for (const Index parity : {0, 1}) {
    for (Index i = parity; i < y.rows().count(); i += 2) {
      const auto is_same = [&](Index q) { return x.number(q) == y.number(i); };
      if (!search.alone() || std::none_of(queries.begin(), queries.end(), is_same))
        shuffled.push_back(i);
    }
  }
  const PilotRows sample = y.place(context, frame, shuffled);
  const Index half = sample.z.rows() / 2;
  const MatrixView<const float> training = sample.z.view().row_range(0, half);
  if (search.query.metric != Metric::dot) {
    strategy.order =
        RowOrder(context, sample.z.view(), order_depth(search.y.terms(), sample.z.rows()));
  }

  Matrix<float> directions;
  if (search.query.plan) {
    strategy.plan = *search.query.plan;
    strategy.plan.directions = std::min({strategy.plan.directions, half, frame.width()});
    if (strategy.plan.directions > 0)
      directions = find_directions(context, training, strategy.plan.directions);
  } else if (half > 0 && !queries.empty()) {
    std::vector<double> keys(half);
    strategy.order.find_keys(sample.z.view().row_range(half, half), keys.data());
    std::vector<Index> targets(half);
    std::iota(targets.begin(), targets.end(), 0);
    std::stable_sort(targets.begin(), targets.end(),
                     [&](Index a, Index b) { return keys[a] < keys[b]; });
    for (Index& target : targets) target = shuffled[half + target];
    Trial<T> trial(search, frame, x.place(context, frame, queries),
                   y.place(context, frame, targets));
    directions = choose_plan(search, std::move(trial), training, strategy.plan);
  }
  if (half == 0) strategy.plan = {};
  if (!strategy.plan.format) return strategy;
  const Index axes = std::min({Index{StripBoxes::axes}, half, frame.width()});
  if (directions.rows() < axes) directions = find_directions(context, training, axes);
  strategy.axes = contracted(context, Matrix<float>(directions.view().row_range(0, axes)));
  if (const Index count = strategy.plan.directions; count > 0) {
    strategy.directions = contracted(
        context, evened(context, directions.view().row_range(0, count), search.query.seed));
  }
  return strategy;
}

template bool is_too_small_to_plan(const Search<float>&);
template bool is_too_small_to_plan(const Search<double>&);
template Strategy<float> plan_screen(const Search<float>&);
template Strategy<double> plan_screen(const Search<double>&);

}  // namespace sketchmul
