#include <bit>

#include "engine/algebra.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"
#include "plan/directions.hpp"
#include "search/frame.hpp"

namespace sketchmul {
namespace {

/// Orthonormal rows, of which the first j hold about as much of the sample as any j could.
Matrix<float> find_directions(Context& context, MatrixView<const float> sample, Index count) {
  // At unit length, no few rows decide the directions.
  Matrix<float> rows(sample.rows, sample.cols);
  for_each_row(context, sample.rows, sample.cols, [&](Index i) {
    const double length = std::sqrt(sum_of_squares<float>(sample.row_range(i, 1)));
    scale_row(sample.row(i), sample.cols, length > 1e-30 ? static_cast<float>(1 / length) : 0.0F,
              &rows(i, 0));
  });
  return leading_directions<float>(context, rows.view(), count);
}

/// A random rotation of orthonormal rows, which evens out a row's coordinates.
Matrix<float> rotated(Context& context, MatrixView<const float> directions, std::uint64_t seed) {
  Matrix<float> rotation(directions.rows, directions.rows);
  RandomStream(seed, Purpose::sketch).fill_normal(0, rotation.view());
  orthonormalize_rows(rotation.view());
  return times<float>(context, rotation.view(), directions);
}

/// The rows scaled down, to a spectral norm that is certainly at most one, as the margin needs.
Matrix<float> contracted(Context& context, Matrix<float> directions) {
  // By Gershgorin's theorem, ‖V‖² is at most the largest absolute row sum of VVᵀ.
  const Index count = directions.rows();
  const Matrix<double> gram =
      gram_of(context, Matrix<double>(directions.view()).view().transposed());
  double squared_norm = 1;
  for (Index i = 0; i < count; ++i) {
    double sum = 0;
    for (Index j = 0; j < count; ++j) sum += std::abs(gram(i, j));
    if (!std::isfinite(sum)) return Matrix<float>::zeros(count, directions.cols());
    squared_norm = std::max(squared_norm, sum);
  }
  // Rounding the scaled rows moves the norm by at most u·√count, and the factor itself by u.
  const double room = 0x1p-23 * (2 + std::sqrt(static_cast<double>(count)));
  const auto factor = static_cast<float>((1 - room) / std::sqrt(squared_norm));
  scale_row(directions.data(), directions.size(), factor, directions.data());
  return directions;
}

/// A sample of one side, ready to be scored.
template <class T>
struct SampledSide {
  SampledSide(Context& context, const Source<T>& side, const Query& query, Index count,
              std::uint64_t stream)
      : terms(spread_rows(side.terms(), count, query.seed, stream)),
        source(take_rows(context, side, terms)),
        rows(*source, query.metric, Copies::all) {
    rows.read(&context, {0, count});
  }

  Index term(Index place) const { return terms[rows.number(place)]; }

  /// A row that the frame cannot hold counts as its origin.
  PlacedRows placed(const Frame& frame) const {
    PlacedRows all;
    RowBatch<T> batch;
    frame.place(rows, {0, rows.count()}, batch, all);
    for (double& length : all.lengths) length = std::isfinite(length) ? length : 0;
    return all;
  }

  std::vector<Index> terms;
  std::unique_ptr<Source<T>> source;
  DenseRows<T> rows;
};

/// Forecasts what each plan would cost, from a few rows of X against a sample of Y.
class Trial {
 public:
  /// Neighbouring targets should be alike, as the rows of a patch will be.
  Trial(Context& context, const ScreenTask& task, const Frame& frame, const SearchCosts& costs,
        PlacedRows queries, PlacedRows targets)
      : context_(context),
        task_(task),
        frame_(frame),
        costs_(costs),
        sides_{std::move(queries), std::move(targets)},
        inside_{sides_[0].lengths, sides_[1].lengths},
        products_(times<float>(context, sides_[0].view(), sides_[1].view().transposed())) {
    find_thresholds();
  }

  /// Sets the cheapest plan, and returns directions from the sample that include the plan's.
  Matrix<float> choose(MatrixView<const float> sample, ScreenPlan& plan) {
    double least = costs_.in_patch();
    const auto try_formats = [&](Index directions) {
      const ScreenPlan coarse{IntegerFormat::int8, directions};
      const ScreenPlan fine{IntegerFormat::int8, directions, search_limits::short_run};
      for (const ScreenPlan& tried : {coarse, fine, ScreenPlan{IntegerFormat::int16, directions}}) {
        if ((tried.longest_run == fine.longest_run && fine.runs(sample.cols) == 1) ||
            tried.row_bytes(sample.cols) > task_.most_row_bytes || least_cost(tried) >= least)
          continue;
        const double cost = least_cost(tried) + scoring_cost(tried);
        if (cost < least) plan = tried;
        least = std::min(least, cost);
      }
    };
    try_formats(0);
    const Index most = affordable_directions(sample.rows, least);
    if (most == 0) return {};
    Matrix<float> directions = find_directions(context_, sample, most);
    std::array<Matrix<float>, 2> coordinates;
    for (int s = 0; s < 2; ++s) {
      coordinates[s] = times<float>(context_, sides_[s].view(), directions.view().transposed());
      inside_[s].assign(inside_[s].size(), 0);
    }
    Index taken = 0;
    for (const Index count : search_limits::direction_counts) {
      if (count > most) break;
      const auto added = [&](int s) {
        return coordinates[s].view().block(0, taken, coordinates[s].rows(), count - taken);
      };
      multiply<float>(context_, added(0), added(1).transposed(), products_.view(), 1,
                      taken > 0 ? 1 : 0);
      for (int s = 0; s < 2; ++s) {
        for (Index i = 0; i < added(s).rows; ++i)
          inside_[s][i] += sum_of_squares<float>(added(s).row_range(i, 1));
      }
      taken = count;
      try_formats(count);
    }
    return directions;
  }

 private:
  float similarity(Index i, Index j) const {
    const float product = task_.query.absolute ? std::abs(products_(i, j)) : products_(i, j);
    return product + offsets_[0][i] + offsets_[1][j];
  }

  /// For each pair, if the screen let none through.
  double least_cost(const ScreenPlan& plan) const {
    return costs_.screened(plan) + costs_.packed(plan) * task_.shape.rows() / task_.shape.pairs();
  }

  /// For each pair, of scoring those that pass. The products are along the plan's directions.
  double scoring_cost(const ScreenPlan& plan) const {
    const Margin margin = frame_.margin(plan);
    const double rounding = plan.usual_rounding(frame_.width());
    std::array<std::vector<float>, 2> margins;
    for (int s = 0; s < 2; ++s) {
      for (std::size_t i = 0; i < inside_[s].size(); ++i) {
        const double inside = inside_[s][i];
        margins[s].push_back(
            margin.of_row({sides_[s].lengths[i], inside, rounding * rounding * inside}));
      }
    }
    // Where many pass together, their whole patch is scored instead.
    constexpr Index stretch = hit_width;
    const bool mirrored =
        task_.query.goal == Goal::neighbors && (task_.shape.alone || task_.query.both_ways);
    const double each =
        costs_.single() * thinning_ * (mirrored ? search_rates::mirrored_passes : 1);
    const double all = costs_.in_patch() * stretch;
    double scoring = 0;
    for (Index i = 0; i < products_.rows(); ++i) {
      for (Index first = 0; first < products_.cols(); first += stretch) {
        int passed = 0;
        for (Index j = first; j < std::min(first + stretch, products_.cols()); ++j) {
          passed += similarity(i, j) + margins[0][i] * margins[1][j] >= thresholds_[i] ? 1 : 0;
        }
        scoring += passed == stretch ? all : std::min(passed * each, all);
      }
    }
    // Until its list is full, a row has no threshold, and whole patches are scored.
    const auto first_patches = static_cast<double>(round_up(task_.query.keep, patch_side));
    const double unscreened = task_.query.goal == Goal::neighbors
                                  ? first_patches / static_cast<double>(task_.shape.ys.count)
                                  : 0;
    return scoring / static_cast<double>(products_.size()) + unscreened * costs_.in_patch();
  }

  void find_thresholds() {
    const Margin margin = frame_.margin({IntegerFormat::int8});
    for (int s = 0; s < 2; ++s) {
      for (const double length : sides_[s].lengths) offsets_[s].push_back(margin.offset(length));
    }
    const Query& query = task_.query;
    const Index rows = products_.rows();
    if (query.threshold) {
      thresholds_.assign(rows, static_cast<float>(frame_.in_screen_units(*query.threshold)));
      return;
    }
    const bool per_row = query.goal == Goal::neighbors;
    const Index together = per_row ? 1 : rows;
    const auto tried = static_cast<double>(together * products_.cols());
    const double rivals = per_row ? static_cast<double>(task_.shape.ys.count) : task_.shape.pairs();
    const double rank =
        std::min(search_rates::offers_per_kept * static_cast<double>(query.keep) / rivals, 1.0) *
        tried;
    // The pilot's best may be far short of the real threshold. Fewer then pass, but not in
    // proportion.
    thinning_ = std::sqrt(rank / std::ceil(rank));
    std::vector<float> found;
    for (Index top = 0; top < rows; top += together) {
      found.clear();
      for (Index i = top; i < top + together; ++i) {
        for (Index j = 0; j < products_.cols(); ++j) found.push_back(similarity(i, j));
      }
      const auto last = found.begin() + static_cast<Index>(std::ceil(rank)) - 1;
      std::nth_element(found.begin(), last, found.end(), std::greater());
      thresholds_.insert(thresholds_.end(), together, *last);
    }
  }

  /// The most directions that are worth finding, if a pair costs `least` without any.
  Index affordable_directions(Index sample_rows, double least) const {
    using namespace search_rates;
    const double budget = search_limits::directions_budget * task_.shape.pairs() *
                          std::min(least, pair_with_directions);
    const auto width = static_cast<double>(frame_.width());
    Index most = 0;
    for (const Index count : search_limits::direction_counts) {
      const auto r = static_cast<double>(count);
      const double cost =
          width * r * (direction_pass * static_cast<double>(sample_rows) + direction_factor * r);
      const bool gains =
          r < search_limits::most_of_unscreened * width &&
          least_cost({IntegerFormat::int8, count}) < search_limits::most_of_unscreened * least;
      if (cost > budget || !gains || 3 * count > sample_rows) break;
      most = count;
    }
    return most;
  }

  Context& context_;
  const ScreenTask& task_;
  const Frame& frame_;
  SearchCosts costs_;
  std::array<PlacedRows, 2> sides_;
  std::array<std::vector<double>, 2> inside_;  ///< The squared length of each row's coordinates.
  std::array<std::vector<float>, 2> offsets_;
  Matrix<float> products_;
  std::vector<float> thresholds_;
  double thinning_ = 1;
};

}  // namespace

template <class T>
std::unique_ptr<Screen> plan_screen(Context& context, const Source<T>& x, const Source<T>& y,
                                    const ScreenTask& task) {
  using namespace search_limits;
  context.stage("planning", 0, 0);
  const Query& query = task.query;
  const Index queries = std::min(pilot_queries, rows_that_fit(x, 0.1));
  const auto affordable = static_cast<Index>(2 * pilot_share * task.shape.pairs() / pilot_queries);
  const Index wanted =
      std::min({y.terms() / 4, task.ordered ? affordable : affordable / 4, most_pilot_rows});
  const SampledSide<T> of_x(context, x, query, queries, 0);
  SampledSide<T> of_y(context, y, query,
                      std::min(std::max<Index>(wanted, 64), rows_that_fit(y, 0.2)), 1);
  auto screen =
      std::make_unique<Screen>(Screen{Frame(score_kind(query.metric), query.absolute, of_y.rows)});
  const Frame& frame = screen->frame;

  // Directions fit the rows that they were found from too well, so half are kept for the trial.
  std::vector<Index> places;
  for (const Index parity : {0, 1}) {
    for (Index i = parity; i < of_y.rows.count(); i += 2) {
      if (&x != &y || !std::binary_search(of_x.terms.begin(), of_x.terms.end(), of_y.term(i)))
        places.push_back(i);
    }
  }
  of_y.rows.select(places);
  const PlacedRows sample = of_y.placed(frame);
  const Index half = std::ssize(places) / 2;
  if (half == 0) return screen;
  const MatrixView<const float> training = sample.view().row_range(0, half);
  if (task.ordered) {
    // Deep enough for a leaf to be a patch, if the sample has a few rows for each cut.
    const auto leaves = static_cast<std::uint64_t>(std::min(y.terms() / patch_side, half / 2));
    const int depth =
        query.metric == Metric::dot ? 0 : static_cast<int>(std::bit_width(leaves / 2));
    screen->order.emplace(context, sample.view(), depth);
  }

  Matrix<float> directions;
  if (query.plan) {
    screen->plan = *query.plan;
    screen->plan.directions = std::min({screen->plan.directions, half, frame.width()});
    if (screen->plan.directions > 0)
      directions = find_directions(context, training, screen->plan.directions);
  } else if (of_x.rows.count() > 0) {
    std::vector<float> keys(2 * half);
    if (screen->order) screen->order->find_keys(sample.view().row_range(half, half), &keys[half]);
    places.resize(half);
    std::iota(places.begin(), places.end(), half);
    std::stable_sort(places.begin(), places.end(),
                     [&](Index a, Index b) { return keys[a] < keys[b]; });
    of_y.rows.select(places);
    directions = Trial(context, task, frame, {frame.scoring(), sizeof(T)}, of_x.placed(frame),
                       of_y.placed(frame))
                     .choose(training, screen->plan);
  }
  if (const Index count = screen->plan.directions; count > 0) {
    screen->directions =
        contracted(context, rotated(context, directions.view().row_range(0, count), query.seed));
  }
  if (screen->plan.format && task.ordered) {
    const Index axes = std::min({Index{StripBoxes::axes}, half, frame.width()});
    if (directions.rows() < axes) directions = find_directions(context, training, axes);
    screen->axes = contracted(context, Matrix<float>(directions.view().row_range(0, axes)));
  }
  return screen;
}

SKETCHMUL_INSTANTIATE(plan_screen);

}  // namespace sketchmul
