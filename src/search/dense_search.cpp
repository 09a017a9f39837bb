#include "search/dense_search.hpp"

#include <boost/sort/pdqsort/pdqsort.hpp>

#include "search/scan.hpp"

namespace sketchmul {

/// Two blocks, cut into panels. A task is a pair of panels, and tasks come in rounds that each hold
/// every left panel once. In the first round a panel meets the one most like it, its *home*.
template <class T>
class Schedule {
 public:
  Schedule(const Search<T>& search, const Frame* frame, const DenseBlock<T>& left,
           const DenseBlock<T>& right)
      : left_(left),
        right_(right),
        rows_{0, left.rows.count()},
        cols_{0, right.rows.count()},
        longest_first_(search.query.metric == Metric::dot && !right.keys.empty()) {
    const Index row_bytes = frame != nullptr && right.packed
                                ? right.packed->row_bytes()
                                : std::max<Index>(right.rows.width(), 1) * Index{sizeof(T)};
    panel_ = panel_rows(row_bytes, std::max(rows_.count, cols_.count));

    // How far from home each round goes: first next door, and then all over.
    const Index panels = cols_.pieces(panel_);
    rounds_ = scattered_order(is_one_block() && !longest_first_ ? std::min(panels / 2 + 1, panels)
                                                                : panels);
    const auto distance = [&](Index round) {
      constexpr Index next_door = 4;
      return longest_first_ ? round : std::min({round, panels - round, next_door});
    };
    std::stable_sort(rounds_.begin(), rounds_.end(),
                     [&](Index a, Index b) { return distance(a) < distance(b); });
  }

  Index tasks() const { return std::ssize(rounds_) * rows_.pieces(panel_); }

  /// Tasks before `settled` start while thresholds are low, as all do in the first round.
  void run(Matcher<T>& matcher, Index task, Index settled) const {
    const Index panel = task % rows_.pieces(panel_);
    const Index round = rounds_[task / rows_.pieces(panel_)];
    const Index panels = cols_.pieces(panel_);
    const Index other = (home_of(panel) + round) % panels;
    // Within one block, two panels meet only once.
    if (is_one_block() && other > panel && (longest_first_ || 2 * round == panels)) return;
    const Range rows = rows_.piece(panel, panel_);
    const Range cols = cols_.piece(other, panel_);
    const bool same = is_one_block() && other == panel;
    if (!same && round > 0 && task >= settled) return matcher.compare(left_, rows, right_, cols);

    // While thresholds are low, they must rise between one patch and the next. Like patches meet
    // first, or for a dot product the longest rows come first.
    const Index bands = rows.pieces(patch_side);
    const Index patches = cols.pieces(patch_side);
    for (Index away = 0; away < patches; ++away) {
      for (Index b = same ? away : 0; b < bands; ++b) {
        Index patch = same ? b - away : (b * patches / bands + away) % patches;
        if (longest_first_) patch = away;
        const Range band = rows.piece(b, patch_side);
        if (same && patch == b) {
          matcher.compare_within(left_.rows, band);
        } else {
          matcher.compare(left_, band, right_, cols.piece(patch, patch_side));
        }
      }
    }
  }

 private:
  bool is_one_block() const { return &left_ == &right_; }

  Index home_of(Index panel) const {
    if (longest_first_) return 0;
    if (is_one_block()) return panel;
    if (left_.keys.empty() || right_.keys.empty()) return 0;
    const Range rows = rows_.piece(panel, panel_);
    const float key = left_.keys[rows.first + rows.count / 2];
    return (std::lower_bound(right_.keys.begin(), right_.keys.end() - 1, key) -
            right_.keys.begin()) /
           panel_;
  }

  const DenseBlock<T>& left_;
  const DenseBlock<T>& right_;
  Range rows_;
  Range cols_;
  bool longest_first_;
  Index panel_;
  std::vector<Index> rounds_;
};

namespace {

/// Reads rows of X or Y into a block, and leaves out those that have no score.
template <class T>
void load_block(Search<T>& search, Context* context, DenseBlock<T>& block, Range range,
                const std::optional<Screen>& screen, BlockSides sides) {
  block.rows.read(context, range);
  search.report.add_unmatched(sides.left || search.shape.alone, block.rows.measure(context));
  block.rows.drop_unmatched();
  if (screen) block.prepare(context, *screen, sides);
}

/// One side is short, and is held. The other is read once, and each piece of it is packed, screened
/// and scored while it is in cache.
template <class T>
void stream_past(Search<T>& search, const Source<T>& held_side, const Source<T>& other_side,
                 bool holds_x, const std::optional<Screen>& screen) {
  Context& context = search.context;
  const Index width = held_side.width();
  const Frame* const frame = screen ? &screen->frame : nullptr;
  DenseBlock<T> held{{held_side, search.query.metric, Copies::all}};
  load_block(search, &context, held, {0, held_side.terms()}, screen, {holds_x, !holds_x});
  // A cosine's squares then come from the same pass as its products.
  const bool one_pass = holds_x && !held.packed && search.allowed.empty() &&
                        held.rows.count() > 0 && held.rows.count() <= patch_side;

  const Range all{0, other_side.terms()};
  const bool scans = one_pass && DenseScan<T>::serves(search.query.metric, held.rows, other_side);
  const Index step =
      scans ? search_limits::scanned_rows
            : round_up(terms_per_block<T>(width, search_limits::panel_bytes), patch_side);
  const std::vector<Index> pieces = scattered_order(all.pieces(step));
  PerWorker<Matcher<T>> matchers(context, [&] { return Matcher<T>(search, width, frame); });
  PerWorker<DenseBlock<T>> blocks(context, [&] {
    return DenseBlock<T>{{other_side, search.query.metric, Copies::all}};
  });
  PerWorker<DenseScan<T>> scanners(
      context, [&] { return DenseScan<T>(search, held.rows, *other_side.array()); });
  const auto compare = [&](Range piece, Index task, int worker) {
    Matcher<T>& matcher = matchers[worker];
    DenseBlock<T>& block = blocks[worker];
    if (one_pass) {
      block.rows.read(nullptr, piece);
      const Index done = matcher.compare_unmeasured(held.rows, block.rows);
      piece = {piece.first + done, piece.count - done};
    }
    if (piece.count > 0) {
      load_block<T>(search, nullptr, block, piece, screen, {!holds_x, holds_x});
      if (holds_x && task >= context.threads()) {
        matcher.compare(held, {0, held.rows.count()}, block, {0, block.rows.count()});
      } else {
        const Schedule<T> schedule(search, frame, holds_x ? held : block, holds_x ? block : held);
        for (Index t = 0; t < schedule.tasks(); ++t) schedule.run(matcher, t, schedule.tasks());
      }
    }
    matcher.report();
  };
  context.stage("comparing");
  context.for_each(std::ssize(pieces), [&](Index task, int worker) {
    const Range piece = all.piece(pieces[task], step);
    if (!scans) return compare(piece, task, worker);
    scanners[worker].run(piece, [&](Range rows) { compare(rows, task, worker); });
  });
}

}  // namespace

template <class T>
void DenseBlock<T>::prepare(Context* context, const Screen& screen, BlockSides sides,
                            float* lengths) {
  std::vector<std::pair<RowBatch<T>, PlacedRows>> scratch(context != nullptr ? context->threads()
                                                                             : 1);
  // A few rows at a time stay in cache. A product with the directions wants more of them.
  const Index step = screen.plan.directions > 0 ? 8 * patch_side : patch_side;
  const auto for_each_placed = [&](auto visit) {
    for_each_piece(context, {0, rows.count()}, 8 * patch_side, [&](Range piece, int worker) {
      auto& [batch, placed] = scratch[worker];
      for (Index p = 0; p < piece.pieces(step); ++p) {
        screen.frame.place(rows, piece.piece(p, step), batch, placed);
        visit(piece.piece(p, step).first, placed);
      }
    });
  };
  if (screen.order) {
    keys.resize(rows.count());
    for_each_placed([&](Index first, const PlacedRows& placed) {
      if (screen.frame.scoring().kind != ScoreKind::dot)
        return screen.order->find_keys(placed.view(), &keys[first]);
      // The best dot products are with the longest rows, so those come first.
      for (const double length : placed.lengths) keys[first++] = static_cast<float>(-length);
    });
    std::vector<std::pair<float, Index>> keyed(keys.size());
    for (Index i = 0; i < rows.count(); ++i) keyed[i] = {keys[i], i};
    boost::sort::pdqsort(keyed.begin(), keyed.end());
    std::vector<Index> places(keys.size());
    for (Index i = 0; i < rows.count(); ++i) std::tie(keys[i], places[i]) = keyed[i];
    rows.select(places);
  }
  packed.reset();
  if (!screen.plan.format || rows.count() == 0) return;
  packed.emplace(screen, rows.count(), sides);
  for_each_placed([&](Index first, const PlacedRows& placed) {
    packed->pack(screen, first, placed);
    for (Index i = 0; lengths != nullptr && i < std::ssize(placed.lengths); ++i)
      lengths[first + i] =
          std::isfinite(placed.lengths[i]) ? static_cast<float>(placed.lengths[i]) : 0;
  });
}

template <class T>
Index DenseBlock<T>::most_rows(const Source<T>& source, const ScreenPlan& plan) const {
  constexpr Index bookkeeping_bytes = 96;  // A row's number, key, margins and share of the boxes.
  const auto copy = static_cast<double>(rows.copied_bytes());
  const double row_bytes =
      copy + static_cast<double>(2 * plan.row_bytes(source.width()) + bookkeeping_bytes);
  const auto all = static_cast<double>(std::max<Index>(source.terms(), 1));
  // Two blocks are held at once.
  double most = std::min(source.workspace(), memory_limit() / 3) / 2 / row_bytes;
  if (copy * all > 2 * search_limits::least_copied_bytes && source.array())
    most = std::min(most, std::max(search_limits::least_copied_bytes / copy, all / 8));
  return static_cast<Index>(std::ceil(all / std::ceil(all / std::clamp(most, 1.0, all))));
}

template <class T>
void compare_blocks(Search<T>& search, const Frame* frame, const DenseBlock<T>& left,
                    const DenseBlock<T>& right) {
  Context& context = search.context;
  const Schedule<T> schedule(search, frame, left, right);
  PerWorker<Matcher<T>> matchers(context,
                                 [&] { return Matcher<T>(search, left.rows.width(), frame); });
  context.for_each(schedule.tasks(), [&](Index task, int worker) {
    schedule.run(matchers[worker], task, context.threads());
    matchers[worker].report();
  });
}

template <class T>
void search_dense(Search<T>& search, const Source<T>& x, const Source<T>& y) {
  Context& context = search.context;
  const Query& query = search.query;
  const SearchShape shape = SearchShape::of(x, y);
  const auto block_of = [&](const Source<T>& source) {
    return DenseBlock<T>{{source, query.metric, Copies::unless_narrow}};
  };

  const bool holds_x = x.terms() <= y.terms();
  const Source<T>& shorter = holds_x ? x : y;
  const bool streams =
      !shape.alone && !query.both_ways &&
      shorter.terms() <= std::min(search_limits::most_held_rows, rows_that_fit(shorter, 0.25));
  const SearchCosts costs{{score_kind(query.metric), x.width()}, sizeof(T)};
  const bool worth_planning =
      shape.pairs() * costs.in_patch() > search_limits::least_planned_cost &&
      (!streams || costs.may_screen({IntegerFormat::int8}, shape.pairs(), shape.rows()));
  std::optional<Screen> screen;
  if (x.width() > 0 && (query.plan || worth_planning)) {
    screen = plan_screen(context, x, y, {query, shape, !streams});
    search.report.name_screen(screen->plan);
  }
  if (streams) return stream_past(search, shorter, holds_x ? y : x, holds_x, screen);

  const ScreenPlan plan = screen ? screen->plan : ScreenPlan{};
  for_each_block_pair(
      context, x, block_of(x).most_rows(x, plan), y, block_of(y).most_rows(y, plan),
      [&](const Source<T>& source, Range rows, BlockSides sides) {
        DenseBlock<T> block = block_of(source);
        load_block(search, &context, block, rows, screen, sides);
        return block;
      },
      [&](const DenseBlock<T>& left, const DenseBlock<T>& right) {
        compare_blocks(search, screen ? &screen->frame : nullptr, left, right);
      });
}

#define SKETCHMUL_INSTANTIATE(T)                                               \
  template struct DenseBlock<T>;                                               \
  template void compare_blocks(Search<T>&, const Frame*, const DenseBlock<T>&, \
                               const DenseBlock<T>&);                          \
  template void search_dense(Search<T>&, const Source<T>&, const Source<T>&);
SKETCHMUL_INSTANTIATE(float)
SKETCHMUL_INSTANTIATE(double)
#undef SKETCHMUL_INSTANTIATE

}  // namespace sketchmul
