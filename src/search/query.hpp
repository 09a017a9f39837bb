#pragma once

#include "kernels/row_scores.hpp"
#include "plan/search_costs.hpp"
#include "search/top_k.hpp"
#include "sketchmul/error.hpp"
#include "sketchmul/search.hpp"
#include "source/source.hpp"

// What a search looks for, and where its scores go. A *similarity* is a score turned so that higher
// is better: a distance is negated, and with `absolute` the sign is dropped. A *threshold* is the
// least similarity that can still enter the answer.
namespace sketchmul {

/// Whether the score is the cosine of two rows, once they have been ranked or centred.
constexpr bool is_angular(Metric metric) {
  return metric != Metric::dot && metric != Metric::euclidean;
}

constexpr bool is_centred(Metric metric) {
  return metric == Metric::correlation || metric == Metric::spearman;
}

constexpr ScoreKind score_kind(Metric metric) {
  if (is_angular(metric)) return ScoreKind::cosine;
  return metric == Metric::dot ? ScoreKind::dot : ScoreKind::negated_distance;
}

/// Turns a score into a similarity, and back. It never gives −0.
template <class T>
T oriented(T score, Metric metric) {
  return metric == Metric::euclidean ? 0 - score : score + 0;
}

enum class Goal {
  neighbors,  ///< A list for each row.
  pairs,      ///< One list for all pairs.
  groups,     ///< No list: a pair that meets the threshold joins its rows.
};

struct Query {
  Goal goal = Goal::neighbors;
  Metric metric = Metric::cosine;
  bool absolute = false;
  Index keep = 1;                        ///< The length of a list.
  std::optional<double> threshold = {};  ///< As a similarity.
  std::uint64_t seed = 0;
  /// Whether the rows of Y get lists too, after those of X, as two chunks of one matrix need.
  bool both_ways = false;
  /// Whether the search is to stop once more than `keep` pairs have met the threshold.
  bool must_keep_all = false;
  std::optional<ScreenPlan> plan = {};  ///< In place of the pilot's, for tests.
};

/// The rows that are compared, by their numbers in the whole matrices.
struct SearchShape {
  Range xs;
  Range ys;
  bool alone = false;  ///< Whether Y is X, so that each pair counts once.

  template <class T>
  static SearchShape of(const Source<T>& x, const Source<T>& y) {
    return {{x.name().first_term, x.terms()}, {y.name().first_term, y.terms()}, &x == &y};
  }
  double pairs() const {
    const auto x = static_cast<double>(xs.count);
    return alone ? x * std::max(x - 1, 0.0) / 2 : x * static_cast<double>(ys.count);
  }
  double rows() const { return static_cast<double>(xs.count + (alone ? 0 : ys.count)); }
};

/// Some row is not finite. The driver finds out which.
struct NotFinite : DataError {
  NotFinite() : DataError("a value is not finite") {}
};

/// More pairs meet the threshold than may be kept. The driver forecasts how many.
struct TooManyPairs : MemoryError {
  TooManyPairs() : MemoryError("too many pairs meet the threshold") {}
};

/// The report of a call under way, to which any thread may add.
class SharedReport {
 public:
  /// Adds the counts of pairs, and clears them.
  void add(SearchReport& counts) {
    const std::lock_guard lock(mutex_);
    report_.screened += std::exchange(counts.screened, 0);
    report_.skipped += std::exchange(counts.skipped, 0);
    report_.multiplied += std::exchange(counts.multiplied, 0);
  }
  void add_unmatched(bool in_x, std::span<const Index> rows) {
    const std::lock_guard lock(mutex_);
    std::vector<Index>& all = in_x ? report_.unmatched_x : report_.unmatched_y;
    all.insert(all.end(), rows.begin(), rows.end());
  }
  /// Between loops. The first screen that is named stays.
  void name_screen(std::string_view screen, Index directions = 0) {
    if (report_.screen == "none")
      std::tie(report_.screen, report_.directions) = std::pair(screen, directions);
  }
  void name_screen(const ScreenPlan& plan) {
    if (plan.format)
      name_screen(plan.format == IntegerFormat::int8 ? "int8" : "int16", plan.directions);
  }
  SearchReport finish(const Context& context, const SearchShape& shape, std::uint64_t seed);

 private:
  std::mutex mutex_;
  SearchReport report_;
};

/// One search under way, which all its threads share: the sink of every score.
template <class T>
struct Search {
  Search(Context& context, const SearchShape& shape, const Query& query)
      : context(context),
        shape(shape),
        query(query),
        lists(per_row() ? shape.xs.count + (query.both_ways ? shape.ys.count : 0) : 0, query.keep),
        pair_list(query.keep,
                  query.threshold ? std::optional(static_cast<T>(*query.threshold)) : std::nullopt),
        components(query.goal == Goal::groups ? static_cast<Index>(shape.rows()) : 0) {}

  bool per_row() const { return query.goal == Goal::neighbors; }
  /// Whether a pair is offered to a list of each of its rows.
  bool mirrored() const { return per_row() && (shape.alone || query.both_ways); }
  bool allows(Index j) const { return allowed.empty() || allowed[j] != 0; }

  /// The places of row i of X and row j of Y, among the lists or the components.
  Index left_place(Index i) const { return i - shape.xs.first; }
  Index right_place(Index j) const {
    return j - shape.ys.first + (shape.alone ? 0 : shape.xs.count);
  }
  Index left_list(Index i) const { return per_row() ? left_place(i) : 0; }
  const Threshold<T>& threshold(Index list) const {
    return per_row() ? lists.threshold(list) : pair_list.threshold();
  }
  T left_threshold(Index i) const { return threshold(left_list(i)).value(); }
  /// The same for rows of Y from j on, which may come too late to win a tie.
  T left_threshold(Index i, Index j) const {
    return threshold(left_list(i)).value_from(candidate(i, j, 0).number);
  }
  T right_threshold(Index j) const {
    return mirrored() ? threshold(right_place(j)).value() : std::numeric_limits<T>::infinity();
  }

  /// For the list of row i. In the list that all pairs share, a number holds the pair's place in
  /// the whole product, and then the sign that its similarity has dropped.
  Candidate<T> candidate(Index i, Index j, T score) const {
    if (std::isnan(score)) throw NotFinite();
    if (per_row()) return {score, j};
    if (shape.alone && j < i) std::swap(i, j);
    const bool turned = query.absolute && score < 0;
    return {turned ? -score : score, 2 * (i * shape.ys.end() + j) + (turned ? 1 : 0)};
  }
  std::pair<Index, Index> rows_of(const Candidate<T>& pair) const {
    return {pair.number / 2 / shape.ys.end(), pair.number / 2 % shape.ys.end()};
  }

  /// Hands over candidates that have met their list's threshold.
  void take(Index list, std::span<const Candidate<T>> candidates);
  /// Offers scores[p], of rows is[p] and js[p], to the lists that it could enter. There are at most
  /// `patch_side`. Returns how many a list on the right took.
  Index offer(std::span<const Index> is, const Index* js, const T* scores);

  /// The answer, once every pair has been offered. A score that overflows is infinite.
  Neighbors<T> read_neighbors();
  Pairs<T> read_pairs();
  SearchReport finish_report() { return report.finish(context, shape, query.seed); }

  Context& context;
  const SearchShape shape;
  const Query query;
  TopK<T> lists;
  PairList<T> pair_list;
  Components components;
  std::vector<char> allowed;  ///< A flag for each row of Y, or empty if all are allowed.
  double allowed_share = 1;
  SharedReport report;
};

/// These throw for options or shapes that make no sense, and for an answer that is too large.
void check_columns(Index x_cols, Index y_cols);
Query query_for(const NeighborsOptions& options, const SearchShape& shape);
Query query_for(const PairsOptions& options, const SearchShape& shape);
Query query_for(const GroupsOptions& options, const SearchShape& shape);

/// Throws DataError if a score of the answer is infinite.
template <class T>
void refuse_overflow(std::span<const T> scores, Metric metric);

template <class Found>
Found without_overflow(Found found, Metric metric) {
  const auto* const scores = found.scores.data();
  refuse_overflow(std::span(scores, scores + found.scores.size()), metric);
  return found;
}

}  // namespace sketchmul
