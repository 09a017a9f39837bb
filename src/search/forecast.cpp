#include <fmt/format.h>

#include "search/dense_rows.hpp"
#include "search/run.hpp"

// Foreseeing that more pairs meet a threshold than memory holds.
namespace sketchmul {
namespace {

/// So many pairs of a sample stand for a full answer, and at least so many are tried.
constexpr double pairs_for_full_answer = 2000;
constexpr double fewest_tried = 4e6;
/// A forecast of so many times the room is believed.
constexpr double hopeless_ratio = 1.5;

/// The shortest decimal that is a little above a similarity, even once it has been rounded to T.
template <class T>
double round_above(double similarity, double threshold) {
  const double least =
      std::nextafter(static_cast<T>(similarity), std::numeric_limits<T>::infinity());
  const double allowed = std::min(std::abs(similarity), similarity - threshold) / 50;
  for (int digits = 1; digits < 17; ++digits) {
    const double near =
        std::strtod(fmt::format("{:.{}e}", least + allowed / 2, digits).c_str(), nullptr);
    if (near >= least && near <= least + allowed) return near;
  }
  return least;
}

}  // namespace

std::optional<std::pair<Index, Index>> forecast_rows(const Query& query, const SearchShape& shape) {
  const auto room = static_cast<double>(query.keep);
  if (!query.must_keep_all || shape.pairs() <= room) return {};
  const auto [fewer, more] = std::minmax(shape.xs.count, shape.ys.count);
  const double share = std::max(pairs_for_full_answer / room, fewest_tried / shape.pairs());
  const double tried =
      std::min(share, 1.0) * static_cast<double>(fewer) * static_cast<double>(more);
  const auto within = [](double wanted, Index rows) {
    return static_cast<Index>(std::min(std::ceil(wanted), static_cast<double>(rows)));
  };
  const Index shorter = within(std::sqrt(tried), fewer);
  const Index longer = shape.alone ? shorter : within(tried / static_cast<double>(shorter), more);
  return shape.xs.count == fewer ? std::pair(shorter, longer) : std::pair(longer, shorter);
}

template <class T>
PairForecast forecast_pairs(Context& context, const Query& query, const Source<T>& x,
                            const Source<T>& y, double pairs) {
  const SearchShape shape = SearchShape::of(x, y);
  const double share = shape.pairs() / pairs;
  if (!(share > 0)) return {};
  Query counting = query;
  counting.keep = static_cast<Index>(share * static_cast<double>(query.keep) / 2) + 1;
  counting.must_keep_all = false;
  Search<T> search(context, shape, counting);
  try {
    run_search(search, x, y);
  } catch (const DataError&) {
    return {};  // The search itself will meet the fault, and can say in which row it is.
  }
  PairForecast forecast{static_cast<double>(search.pair_list.offered()) / share};
  const auto best = search.pair_list.finish(context);
  if (std::ssize(best) == counting.keep) forecast.to_exceed = best.back().similarity;
  if (forecast.count > hopeless_ratio * static_cast<double>(query.keep))
    refuse_threshold<T>(forecast, query);
  return forecast;
}

template <class T>
void refuse_threshold(const PairForecast& forecast, const Query& query) {
  const double threshold = query.threshold.value_or(0);
  const double best = query.metric == Metric::dot ? INFINITY : is_angular(query.metric) ? 1 : 0;
  std::string advice = "ask for a count instead";
  if (forecast.to_exceed && *forecast.to_exceed < best) {
    const double fitting = std::min(round_above<T>(*forecast.to_exceed, threshold), best);
    advice = fmt::format("a threshold of {} would fit, or ask for a count",
                         oriented(fitting, query.metric));
  } else if (forecast.to_exceed) {
    advice = "so many have the best possible score that no threshold would fit; " + advice;
  }
  const auto room = static_cast<double>(query.keep);
  throw MemoryError(
      fmt::format("{} {:.2g} pairs meet the threshold {}, but memory holds {:.2g}; {}",
                  forecast.count > room ? "about" : "more than", std::max(forecast.count, room),
                  oriented(threshold, query.metric), room, advice));
}

template <class T>
Pairs<T> find_pairs(Search<T>& search, const Source<T>& x,
                    const std::function<std::unique_ptr<Source<T>>(Index count)>& sample_y,
                    const std::function<void()>& run) {
  PairForecast forecast;
  if (const auto rows = forecast_rows(search.query, search.shape)) {
    const auto of_x = sample_rows(search.context, x, rows->first, 0.5, search.query.seed, 2);
    const auto of_y = sample_y(rows->second);
    forecast = forecast_pairs(search.context, search.query, *of_x, of_y ? *of_y : *of_x,
                              search.shape.pairs() * search.allowed_share);
  }
  try {
    run();
  } catch (const TooManyPairs&) {
    if (!forecast.to_exceed) forecast.to_exceed = search.pair_list.upper_quartile();
    refuse_threshold<T>(forecast, search.query);
  }
  return search.read_pairs();
}

template <class T>
Pairs<T> find_pairs(Search<T>& search, const Source<T>& x, const Source<T>& y) {
  const auto sample_y = [&](Index count) {
    return &x == &y ? nullptr : sample_rows(search.context, y, count, 0.5, search.query.seed, 3);
  };
  return find_pairs<T>(search, x, sample_y, [&] { run_search(search, x, y); });
}

SKETCHMUL_INSTANTIATE(forecast_pairs);
SKETCHMUL_INSTANTIATE(refuse_threshold);
template Pairs<float> find_pairs(Search<float>&, const Source<float>&,
                                 const std::function<std::unique_ptr<Source<float>>(Index)>&,
                                 const std::function<void()>&);
template Pairs<double> find_pairs(Search<double>&, const Source<double>&,
                                  const std::function<std::unique_ptr<Source<double>>(Index)>&,
                                  const std::function<void()>&);
template Pairs<float> find_pairs(Search<float>&, const Source<float>&, const Source<float>&);
template Pairs<double> find_pairs(Search<double>&, const Source<double>&, const Source<double>&);

}  // namespace sketchmul
