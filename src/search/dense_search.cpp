#include "search/dense_search.hpp"

#include <numeric>

#include "search/matcher.hpp"
#include "search/screen_planner.hpp"

namespace sketchmul {
namespace {

/// What the rows of a panel may take, so that they stay in the second-level cache.
constexpr Index panel_bytes = Index{280} << 10U;
constexpr Index most_panel_rows = 20 * patch_side;

/// 0 to count − 1, in an order that is spread over the whole range from its start. In sorted input
/// each row would otherwise beat all before it.
std::vector<Index> scattered_order(Index count) {
  auto stride = static_cast<Index>(0.618 * static_cast<double>(count));
  while (std::gcd(stride, count) > 1) ++stride;
  std::vector<Index> order(count);
  for (Index i = 1; i < count; ++i) order[i] = (order[i - 1] + stride) % count;
  return order;
}

/// Scores every pair. The shorter side is held, and the other is read once, a piece at a time.
template <class T>
void score_unplanned(Search<T>& search) {
  const bool hold_x = search.x.terms() <= search.y.terms();
  const Source<T>& shorter = hold_x ? search.x : search.y;
  const Source<T>& longer = hold_x ? search.y : search.x;
  RowReader<T> holder(search);
  Tile<T> held_scratch;
  const ReadyRows<T>& held =
      holder.read(shorter, {0, shorter.terms()}, held_scratch, search.unmatched(shorter));
  const Range all_held{0, held.count()};
  PerWorker<Matcher<T>> matchers(search.context, [&] { return Matcher<T>(search); });
  search.context.stage("comparing");
  if (search.alone()) {
    return search.context.for_each(all_held.pieces(patch_side), [&](Index task, int worker) {
      const Range band = all_held.piece(task, patch_side);
      matchers[worker].score_all(held, band, held, {band.first, held.count() - band.first}, true);
      matchers[worker].report();
    });
  }

  const Range all{0, longer.terms()};
  const Index step = round_up(terms_per_block<T>(longer.width(), panel_bytes), patch_side);
  const std::vector<Index> pieces = scattered_order(all.pieces(step));
  std::vector<RowReader<T>> readers(search.context.threads(), RowReader<T>(search));
  std::vector<Tile<T>> scratch(search.context.threads());
  search.context.for_each(std::ssize(pieces), [&](Index task, int worker) {
    Range piece = all.piece(pieces[task], step);
    if (hold_x && held.count() > 0 && held.count() <= patch_side) {
      const Index done = matchers[worker].score_unmeasured(
          held, readers[worker].glance(longer, piece, scratch[worker]));
      piece = {piece.first + done, piece.count - done};
    }
    if (piece.count > 0) {
      const ReadyRows<T>& read =
          readers[worker].read(longer, piece, scratch[worker], search.unmatched(longer));
      const ReadyRows<T>& left = hold_x ? held : read;
      const ReadyRows<T>& right = hold_x ? read : held;
      matchers[worker].score_all(left, {0, left.count()}, right, {0, right.count()});
    }
    matchers[worker].report();
  });
}

/// Two blocks, cut into panels. A task is a pair of panels, and tasks come in rounds that each hold
/// every left panel once. In the first round a panel meets the one most like it, its *home*.
template <class T>
class Tournament {
 public:
  Tournament(Search<T>& search, const Strategy<T>& strategy, const RowBlock<T>& left,
             const RowBlock<T>& right)
      : search_(search),
        frame_(strategy.frame),
        left_(left),
        right_(right),
        rows_{0, left.rows.count()},
        cols_{0, right.rows.count()},
        panel_(panel_rows(strategy.plan, search.x.width())),
        longest_first_(search.query.metric == Metric::dot) {}

  void run() {
    const std::vector<Index> rounds = order_rounds();
    const Index panels = rows_.pieces(panel_);
    PerWorker<Matcher<T>> matchers(search_.context, [&] { return Matcher<T>(search_); });
    search_.context.for_each(std::ssize(rounds) * panels, [&](Index task, int worker) {
      play(matchers[worker], task % panels, rounds[task / panels]);
      matchers[worker].report();
    });
  }

 private:
  static Index panel_rows(const ScreenPlan& plan, Index width) {
    const Index bytes =
        plan.format ? PackedRows::bytes_per_row(plan, width) : width * Index{sizeof(T)};
    return std::clamp(panel_bytes / bytes / patch_side * patch_side, patch_side, most_panel_rows);
  }

  bool is_one_block() const { return &left_ == &right_; }

  /// How far from home each round goes: first next door, and then all over.
  std::vector<Index> order_rounds() const {
    const Index panels = cols_.pieces(panel_);
    const Index count =
        is_one_block() && !longest_first_ ? std::min(panels / 2 + 1, panels) : panels;
    std::vector<Index> rounds = scattered_order(count);
    const auto distance = [&](Index round) {
      constexpr Index next_door = 4;
      return longest_first_ ? round : std::min({round, panels - round, next_door});
    };
    std::stable_sort(rounds.begin(), rounds.end(),
                     [&](Index a, Index b) { return distance(a) < distance(b); });
    return rounds;
  }

  Index home_of(Index panel) const {
    if (longest_first_) return 0;
    if (is_one_block()) return panel;
    const Range rows = rows_.piece(panel, panel_);
    const double key = left_.keys[rows.first + rows.count / 2];
    return (std::lower_bound(right_.keys.begin(), right_.keys.end() - 1, key) -
            right_.keys.begin()) /
           panel_;
  }

  void play(Matcher<T>& matcher, Index panel, Index round) const {
    const Index panels = cols_.pieces(panel_);
    const Index other = (home_of(panel) + round) % panels;
    // Within one block, two panels meet only once.
    if (is_one_block() && other > panel && (longest_first_ || 2 * round == panels)) return;
    const Range rows = rows_.piece(panel, panel_);
    const Range cols = cols_.piece(other, panel_);
    const bool same = is_one_block() && other == panel;
    if (same || round == 0) return play_by_patches(matcher, rows, cols, same);
    matcher.screen_all(frame_, left_, rows, right_, cols);
  }

  /// While floors are low, they must rise between one patch and the next. Like patches meet first,
  /// or for a dot product the longest rows come first.
  void play_by_patches(Matcher<T>& matcher, Range rows, Range cols, bool same) const {
    const Index bands = rows.pieces(patch_side);
    const Index patches = cols.pieces(patch_side);
    for (Index away = 0; away < patches; ++away) {
      for (Index b = same ? away : 0; b < bands; ++b) {
        Index other = same ? b - away : (b * patches / bands + away) % patches;
        if (longest_first_) other = away;
        const Range band = rows.piece(b, patch_side);
        if (same && other == b) {
          matcher.score_all(left_.rows, band, left_.rows, band, true);
        } else {
          matcher.screen_all(frame_, left_, band, right_, cols.piece(other, patch_side));
        }
      }
    }
  }

  Search<T>& search_;
  const Frame<T>& frame_;
  const RowBlock<T>& left_;
  const RowBlock<T>& right_;
  Range rows_;
  Range cols_;
  Index panel_;
  bool longest_first_;
};

}  // namespace

template <class T>
void search_dense(Search<T>& search) {
  if (is_too_small_to_plan(search)) return score_unplanned(search);
  const Strategy<T> strategy = plan_screen(search);
  const ScreenPlan& plan = strategy.plan;
  if (plan.format) search.screen = plan.format == IntegerFormat::int8 ? "int8" : "int16";
  search.directions = plan.directions;
  for_each_block_pair(
      search, RowBlock<T>::most_rows(search, plan, search.x),
      RowBlock<T>::most_rows(search, plan, search.y),
      [&](const Source<T>& source, Range rows, BlockSides sides) {
        return RowBlock<T>(search, strategy, source, rows, sides);
      },
      [&](const RowBlock<T>& left, const RowBlock<T>& right) {
        Tournament<T>(search, strategy, left, right).run();
      });
}

template void search_dense(Search<float>&);
template void search_dense(Search<double>&);

}  // namespace sketchmul
