#pragma once

#include <cmath>

#include "kernels/integer_strips.hpp"
#include "search/leaders.hpp"
#include "sketchmul/error.hpp"
#include "sketchmul/search.hpp"
#include "source/source.hpp"

// A *merit* is a score turned so that higher is better: a distance is negated, and with `absolute`
// the sign is dropped. A *floor* is the least merit that can still enter the answer.
namespace sketchmul {

/// Whether the score is the cosine of two rows, once they have been ranked or centred.
constexpr bool is_angular(Metric metric) {
  return metric != Metric::dot && metric != Metric::euclidean;
}

constexpr bool is_centred(Metric metric) {
  return metric == Metric::correlation || metric == Metric::spearman;
}

/// How dense rows are screened.
struct ScreenPlan {
  std::optional<IntegerFormat> format = {};  ///< Without one, every pair is scored in full.
  Index directions = 0;                      ///< Zero for the rows' own coordinates.
  /// The most coordinates that share a step. Shorter runs round more finely, and take longer.
  Index longest_run = longest_integer_run;

  Index coordinates(Index width) const { return directions > 0 ? directions : width; }
  /// The runs are of equal length.
  Index run_length(Index width) const {
    const Index count = coordinates(width);
    return round_up(ceil_div(count, ceil_div(count, longest_run)), 8);
  }
  Index runs(Index width) const { return ceil_div(coordinates(width), run_length(width)); }
};

/// What a search looks for.
struct Query {
  Metric metric = Metric::cosine;
  bool absolute = false;
  bool per_row = false;  ///< Whether each row has a list of its own, or all pairs share one.
  Index keep = 0;        ///< The length of a list.
  std::optional<double> threshold = {};  ///< As a merit.
  std::uint64_t seed = 0;
  /// Whether the rows of Y get lists too, after those of X, as two chunks of one matrix need.
  bool both_ways = false;
  /// Whether the search is to stop once more than `keep` pairs have met the threshold.
  bool must_keep_all = false;
  std::optional<ScreenPlan> plan = {};  ///< In place of the planner's, for tests.
};

/// Some row or score is not finite. The driver finds out which.
struct NotFinite : DataError {
  NotFinite() : DataError("a score is not finite") {}
};

/// More pairs meet the threshold than may be kept. The driver forecasts how many.
struct TooManyPairs : MemoryError {
  TooManyPairs() : MemoryError("too many pairs meet the threshold") {}
};

/// The number of pairs of rows. Without Y, each counts once.
constexpr double count_pairs(Index x_rows, Index y_rows, bool alone) {
  const auto x = static_cast<double>(x_rows);
  return alone ? x * std::max(x - 1, 0.0) / 2 : x * static_cast<double>(y_rows);
}

/// In the list that all pairs share, a number holds the pair's place in the whole product, and
/// then the sign that its merit has dropped.
template <class T>
Offer<T> shared_offer(Index place, T score, bool absolute) {
  const bool turned = absolute && score < 0;
  return {0, {turned ? -score : score, 2 * place + (turned ? 1 : 0)}};
}

/// One search under way, which all its threads share.
template <class T>
struct Search {
  /// Without Y, pass X twice.
  Search(Context& context, const Source<T>& x, const Source<T>& y, const Query& query)
      : context(context),
        x(x),
        y(y),
        query(query),
        leaders(query.per_row ? x.terms() + (query.both_ways ? y.terms() : 0) : 1, query.keep,
                query.threshold ? std::optional(static_cast<T>(*query.threshold)) : std::nullopt),
        unmatched_x(x.terms()),
        unmatched_y(alone() ? 0 : y.terms()) {}

  bool alone() const { return &x == &y; }
  /// Whether a pair is offered to a list of each of its rows.
  bool mirrored() const { return query.per_row && (alone() || query.both_ways); }
  double pairs() const { return count_pairs(x.terms(), y.terms(), alone()); }

  Index left_list(Index i) const { return query.per_row ? i : 0; }
  Index right_list(Index j) const { return alone() ? j : x.terms() + j; }
  T left_floor(Index i) const { return leaders.floor(left_list(i)); }
  T right_floor(Index j) const {
    return mirrored() ? leaders.floor(right_list(j)) : std::numeric_limits<T>::infinity();
  }

  Offer<T> left_offer(Index i, Index j, T score) const {
    if (!std::isfinite(score)) throw NotFinite();
    if (query.per_row) return {i, {score, j}};
    if (alone() && j < i) std::swap(i, j);
    return shared_offer(i * y.terms() + j, score, query.absolute);
  }
  Offer<T> right_offer(Index i, Index j, T score) const { return {right_list(j), {score, i}}; }

  /// Adds the offers that a pair's score deserves.
  void consider(Index i, Index j, T score, std::vector<Offer<T>>& offers) const {
    const Offer<T> offer = left_offer(i, j, score);
    const bool for_left = offer.leader.merit >= left_floor(i);
    const bool for_right = score >= right_floor(j);
    if (for_left) offers.push_back(offer);
    if (for_right) offers.push_back(right_offer(i, j, score));
  }

  void submit(Index list, std::span<const Leader<T>> offered) {
    leaders.take(list, offered);
    if (query.must_keep_all && leaders.admitted() > query.keep) throw TooManyPairs();
  }

  /// Hands offers over to the lists, and clears them.
  void submit(std::vector<Offer<T>>& offers) {
    leaders.take(offers);
    offers.clear();
    if (query.must_keep_all && leaders.admitted() > query.keep) throw TooManyPairs();
  }

  std::vector<char>& unmatched(const Source<T>& side) {
    return &side == &x ? unmatched_x : unmatched_y;
  }

  Context& context;
  const Source<T>& x;
  const Source<T>& y;
  const Query query;
  Leaders<T> leaders;
  /// A power of two that rows are multiplied by, if their squared distances would leave T's range.
  double scale = 1;
  std::vector<char> unmatched_x;  ///< A flag for each row that has no score.
  std::vector<char> unmatched_y;
  std::atomic<Index> screened = 0;
  std::atomic<Index> multiplied = 0;
  std::string_view screen = "none";
  Index directions = 0;
};

/// The power of two that brings a magnitude near one, as far as T can hold it and its inverse.
template <class T>
double power_of_two_for(double magnitude) {
  constexpr int most = std::numeric_limits<T>::max_exponent - 24;
  if (magnitude == 0 || !std::isfinite(magnitude)) return 1;
  return std::ldexp(1.0, std::clamp(-std::ilogb(magnitude), -most, most));
}

}  // namespace sketchmul
