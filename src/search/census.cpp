#include "search/census.hpp"

#include <fmt/format.h>

#include "search/run.hpp"

namespace sketchmul {
namespace {

/// So many pairs of a sample stand for a full answer, and at least so many are tried.
constexpr double pairs_for_full_answer = 2000;
constexpr double fewest_tried = 4e6;

/// The shortest decimal that is a little above a merit, even once it has been rounded to T.
template <class T>
double round_above(double merit, double threshold) {
  const double least = std::nextafter(static_cast<T>(merit), std::numeric_limits<T>::infinity());
  const double allowed = std::min(std::abs(merit), merit - threshold) / 50;
  for (int digits = 1; digits < 17; ++digits) {
    const double near =
        std::strtod(fmt::format("{:.{}e}", least + allowed / 2, digits).c_str(), nullptr);
    if (near >= least && near <= least + allowed) return near;
  }
  return least;
}

}  // namespace

CensusSize census_size(Index x_rows, Index y_rows, bool alone, Index room) {
  const double pairs = count_pairs(x_rows, y_rows, alone);
  const double share =
      std::max(pairs_for_full_answer / static_cast<double>(room), fewest_tried / pairs);
  const double tried =
      std::min(share, 1.0) * static_cast<double>(x_rows) * static_cast<double>(y_rows);
  const auto within = [](double wanted, Index rows) {
    return static_cast<Index>(std::min(std::ceil(wanted), static_cast<double>(rows)));
  };
  const Index shorter = within(std::sqrt(tried), std::min(x_rows, y_rows));
  const Index longer =
      alone ? shorter : within(tried / static_cast<double>(shorter), std::max(x_rows, y_rows));
  return x_rows <= y_rows ? CensusSize{shorter, longer} : CensusSize{longer, shorter};
}

template <class T>
Census take_census(Context& context, const Source<T>& x, const Source<T>& y, const Query& query,
                   double pairs) {
  const double share = count_pairs(x.terms(), y.terms(), &x == &y) / pairs;
  if (share == 0) return {};
  Query counting = query;
  counting.keep = static_cast<Index>(share * static_cast<double>(query.keep) / 2) + 1;
  counting.must_keep_all = false;
  Search<T> search(context, x, y, counting);
  try {
    run_search(search);
  } catch (const DataError&) {
    return {};  // The search itself will meet the fault, and can say in which row it is.
  }
  search.leaders.finish(context);
  Census census{static_cast<double>(search.leaders.admitted()) / share};
  const auto best = search.leaders.list(0);
  if (std::ssize(best) == counting.keep) census.merit_to_exceed = best.back().merit;
  return census;
}

bool is_hopeless(const Census& census, const Query& query) {
  return census.count > 1.5 * static_cast<double>(query.keep);
}

template <class T>
void refuse_threshold(const Census& census, const Query& query) {
  const auto as_score = [&](double merit) {
    return query.metric == Metric::euclidean ? 0 - merit : merit;
  };
  const double threshold = query.threshold.value_or(0);
  const double best = query.metric == Metric::dot ? INFINITY : is_angular(query.metric) ? 1 : 0;
  std::string advice = "ask for a count instead";
  if (census.merit_to_exceed && *census.merit_to_exceed < best) {
    const double fitting = std::min(round_above<T>(*census.merit_to_exceed, threshold), best);
    advice = fmt::format("a threshold of {} would fit, or ask for a count", as_score(fitting));
  } else if (census.merit_to_exceed) {
    advice = "so many have the best possible score that no threshold would fit; " + advice;
  }
  const auto room = static_cast<double>(query.keep);
  throw MemoryError(
      fmt::format("{} {:.2g} pairs meet the threshold {}, but memory holds {:.2g}; {}",
                  census.count > room ? "about" : "more than", std::max(census.count, room),
                  as_score(threshold), room, advice));
}

template Census take_census(Context&, const Source<float>&, const Source<float>&, const Query&,
                            double);
template Census take_census(Context&, const Source<double>&, const Source<double>&, const Query&,
                            double);
template void refuse_threshold<float>(const Census&, const Query&);
template void refuse_threshold<double>(const Census&, const Query&);

}  // namespace sketchmul
