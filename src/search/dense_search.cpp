#include "search/dense_search.hpp"

#include <boost/sort/pdqsort/pdqsort.hpp>

#include "kernels/row_scan.hpp"

namespace sketchmul {

/// Two blocks, cut into panels. A task is a pair of panels, and tasks come in rounds that each hold
/// every left panel once. In the first round a panel meets the one most like it.
template <class T>
class Schedule {
 public:
  Schedule(const Search<T>& search, const DenseBlock<T>& left, const DenseBlock<T>& right)
      : left_(left),
        right_(right),
        rows_{0, left.rows.count()},
        cols_{0, right.rows.count()},
        longest_first_(search.query.metric == Metric::dot && !right.keys.empty()),
        panel_(panel_rows(left, right)) {
    // How far from that panel each round goes: first nearby, and then all over.
    const Index panels = cols_.pieces(panel_);
    rounds_ = scattered_order(is_one_block() && !longest_first_ ? std::min(panels / 2 + 1, panels)
                                                                : panels);
    const auto distance = [&](Index round) {
      constexpr Index nearby = 4;
      return longest_first_ ? round : std::min({round, panels - round, nearby});
    };
    std::stable_sort(rounds_.begin(), rounds_.end(),
                     [&](Index a, Index b) { return distance(a) < distance(b); });
  }

  Index tasks() const { return std::ssize(rounds_) * rows_.pieces(panel_); }

  /// Tasks before `warm_up` start while thresholds are low, as all do in the first round.
  void run(Matcher<T>& matcher, Index task, Index warm_up) const {
    const Index panel = task % rows_.pieces(panel_);
    const Index round = rounds_[task / rows_.pieces(panel_)];
    const Index panels = cols_.pieces(panel_);
    const Index other = (most_alike(panel) + round) % panels;
    // Within one block, two panels meet only once.
    if (is_one_block() && other > panel && (longest_first_ || 2 * round == panels)) return;
    const Range rows = rows_.piece(panel, panel_);
    const Range cols = cols_.piece(other, panel_);
    const bool same = is_one_block() && other == panel;
    if (!same && round > 0 && task >= warm_up) return matcher.compare(left_, rows, right_, cols);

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

  Index most_alike(Index panel) const {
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

/// For one query, copying rows that are narrow or lie by columns takes longer than scoring them,
/// and a cosine would take a pass for their squares. So this bounds each score from one pass over
/// the rows as they lie. Each thread needs its own.
template <class T>
class DenseScan {
 public:
  static bool serves(Metric metric, const DenseRows<T>& queries, const Source<T>& rows) {
    constexpr Index most_terms = 1 << 16;  // For which the slack is small, and so sound.
    return !is_centred(metric) && queries.count() == 1 && rows.width() <= most_terms &&
           rows.array() && can_scan(*rows.array()) &&
           (rows.dense() == nullptr || rows.scattered() || metric == Metric::cosine);
  }

  DenseScan(Search<T>& search, const DenseRows<T>& queries, const AnyView& rows)
      : search_(search), number_(queries.number(0)), rows_(rows) {
    RowBatch<T> batch;
    queries.fetch(Range{0, 1}, batch);
    for (const T x : std::span(batch.rows[0], rows.cols)) {
      query_.push_back(static_cast<float>(x));
      own_squares_ += double{x} * x;
    }
  }

  /// Calls compare(range) for ranges that hold every row of a piece that could enter the answer.
  template <class Compare>
  void run(Range piece, Compare compare) {
    AnyView part = rows_;
    part.data =
        static_cast<const char*>(rows_.data) + piece.first * rows_.row_stride * size_of(rows_.type);
    part.rows = piece.count;
    sums_.resize(piece.count);
    squares_.resize(piece.count);
    scan_rows(part, query_.data(), sums_.data(), squares_.data());
    // Twice the roundings of a float32 sum, of both lengths and of the score.
    const double slack = 8 * static_cast<double>(rows_.cols + 16) * 0x1p-24;
    const bool sound = is_moderate(static_cast<float>(own_squares_));
    SearchReport counts{.screened = piece.count};
    for_each_piece(nullptr, {0, piece.count}, patch_side, [&](Range few, int /*worker*/) {
      const T threshold = search_.left_threshold(number_);
      std::uint64_t passed = 0;
      for (Index j = few.first; j < few.end(); ++j) {
        const double sum = search_.query.absolute ? std::abs(sums_[j]) : sums_[j];
        const double product = sum + slack * std::sqrt(own_squares_ * squares_[j]);
        const double most = most_similarity(score_kind(search_.query.metric), product, own_squares_,
                                            squares_[j], slack);
        if (!(sound && is_moderate(squares_[j]) && most < threshold))
          passed |= std::uint64_t{1} << (j - few.first);
      }
      if (passed == 0) return;
      const int skipped = std::countr_zero(passed);
      compare(Range{piece.first + few.first + skipped,
                    static_cast<Index>(std::bit_width(passed)) - skipped});
    });
    search_.report.add(counts);
  }

 private:
  Search<T>& search_;
  Index number_;  ///< Of the query.
  AnyView rows_;
  std::vector<float> query_;
  double own_squares_ = 0;
  std::vector<float> sums_;
  std::vector<float> squares_;
};

/// One side is short, and is held. The other is read once, and each piece of it is packed, screened
/// and scored while it is in cache.
template <class T>
void stream_past(Search<T>& search, const Source<T>& held_side, const Source<T>& other_side,
                 bool holds_x, const Screen* screen) {
  Context& context = search.context;
  const Index width = held_side.width();
  DenseBlock<T> held{{held_side, search.query.metric, Copies::all}};
  search.report.add_unmatched(
      holds_x, held.load(&context, {0, held_side.terms()}, screen, {holds_x, !holds_x}));

  const Range all{0, other_side.terms()};
  const bool scans = holds_x && !held.packed && search.allowed.empty() &&
                     DenseScan<T>::serves(search.query.metric, held.rows, other_side);
  const Index longest =
      scans ? search_limits::scanned_rows : terms_per_block<T>(width, search_limits::panel_bytes);
  const Index fewest =
      scans && other_side.scattered() ? context.threads() : search_limits::least_streamed_pieces;
  const Index step = round_up(std::min(longest, ceil_div(all.count, fewest)), patch_side);
  const std::vector<Index> pieces = scattered_order(all.pieces(step));
  PerWorker<Matcher<T>> matchers(context, [&] { return Matcher<T>(search, width, screen); });
  PerWorker<DenseBlock<T>> blocks(context, [&] {
    return DenseBlock<T>{{other_side, search.query.metric, Copies::all}};
  });
  PerWorker<DenseScan<T>> scanners(
      context, [&] { return DenseScan<T>(search, held.rows, *other_side.array()); });
  const auto compare = [&](Range piece, Index task, int worker) {
    Matcher<T>& matcher = matchers[worker];
    DenseBlock<T>& block = blocks[worker];
    search.report.add_unmatched(!holds_x, block.load(nullptr, piece, screen, {!holds_x, holds_x}));
    // A screen's first pieces need thresholds that rise from patch to patch.
    if (holds_x && (task >= context.threads() || !held.packed)) {
      matcher.compare(held, {0, held.rows.count()}, block, {0, block.rows.count()});
    } else {
      const Schedule<T> schedule(search, holds_x ? held : block, holds_x ? block : held);
      for (Index t = 0; t < schedule.tasks(); ++t) schedule.run(matcher, t, schedule.tasks());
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
std::vector<Index> DenseBlock<T>::load(Context* context, Range range, const Screen* screen,
                                       BlockSides sides) {
  std::vector<Index> unmatched = rows.read(context, range);
  keys.clear();
  packed.reset();
  if (screen == nullptr || rows.count() == 0) return unmatched;
  std::vector<std::pair<RowBatch<T>, PlacedRows>> scratch(context != nullptr ? context->threads()
                                                                             : 1);
  // A few rows at a time stay in cache. A product with the directions wants more of them.
  const Index step = screen->plan.directions > 0 ? 8 * patch_side : patch_side;
  const auto for_each_placed = [&](auto visit) {
    for_each_piece(context, {0, rows.count()}, 8 * patch_side, [&](Range piece, int worker) {
      auto& [batch, placed] = scratch[worker];
      for (Index p = 0; p < piece.pieces(step); ++p) {
        screen->frame.place(rows, piece.piece(p, step), batch, placed);
        visit(piece.piece(p, step).first, placed);
      }
    });
  };
  if (screen->order) {
    keys.resize(rows.count());
    for_each_placed([&](Index first, const PlacedRows& placed) {
      if (screen->frame.scoring().kind != ScoreKind::dot)
        return screen->order->find_keys(placed.view(), &keys[first]);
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
  if (!screen->plan.format) return unmatched;
  packed.emplace(*screen, rows.count(), sides);
  for_each_placed(
      [&](Index first, const PlacedRows& placed) { packed->pack(*screen, first, placed); });
  return unmatched;
}

template <class T>
Index DenseBlock<T>::most_rows(const Screen* screen, bool longer) const {
  using namespace search_limits;
  constexpr Index bookkeeping_bytes = 96;  // A row's number, key, margins and share of the boxes.
  const Source<T>& source = rows.source();
  const auto copy = static_cast<double>(rows.copied_bytes());
  const auto codes =
      static_cast<double>(screen != nullptr ? screen->plan.row_bytes(source.width()) : 0);
  const double row_bytes = copy + 2 * codes + bookkeeping_bytes;
  const auto all = static_cast<double>(std::max<Index>(source.terms(), 1));
  // Two blocks are held at once.
  double most = std::min(source.workspace(), memory_limit() / 3) / 2 / row_bytes;
  if (longer && source.array()) {
    const auto input = static_cast<double>(source.width() * size_of(source.array()->type)) * all;
    most = std::min(most, std::max(least_block_bytes, block_share * input) / (copy + codes + 1));
  } else if (copy * all > 2 * least_copied_bytes && source.array()) {
    most = std::min(most, std::max(least_copied_bytes / copy, all / 8));
  }
  return static_cast<Index>(std::ceil(all / std::ceil(all / std::clamp(most, 1.0, all))));
}

template <class T>
void compare_blocks(Search<T>& search, const Screen* screen, const DenseBlock<T>& left,
                    const DenseBlock<T>& right) {
  Context& context = search.context;
  const Schedule<T> schedule(search, left, right);
  PerWorker<Matcher<T>> matchers(context,
                                 [&] { return Matcher<T>(search, left.rows.width(), screen); });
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
  const bool holds_x = x.terms() <= y.terms();
  const Source<T>& shorter = holds_x ? x : y;
  const bool streams =
      !shape.alone && !query.both_ways &&
      shorter.terms() <= std::min(search_limits::most_held_rows, rows_that_fit(shorter, 0.25));
  const SearchCosts costs{{score_kind(query.metric), x.width()}, sizeof(T)};
  const bool worth_planning =
      shape.pairs() * costs.in_patch() > search_limits::least_planned_cost &&
      (!streams || costs.may_screen({IntegerFormat::int8}, shape.pairs(), shape.rows()));
  std::unique_ptr<Screen> screen;
  if (x.width() > 0 && (query.plan || worth_planning)) {
    screen = plan_screen(context, x, y, {query, shape, !streams});
    search.report.name_screen(screen->plan);
  }
  if (streams) return stream_past(search, shorter, holds_x ? y : x, holds_x, screen.get());
  for_each_dense_pair<T>(context, search.report, {x, query.metric, Copies::unless_narrow},
                         {y, query.metric, Copies::unless_narrow}, screen.get(),
                         [&](const DenseBlock<T>& left, const DenseBlock<T>& right) {
                           compare_blocks(search, screen.get(), left, right);
                         });
}

SKETCHMUL_INSTANTIATE_TYPE(struct DenseBlock);
template void compare_blocks(Search<float>&, const Screen*, const DenseBlock<float>&,
                             const DenseBlock<float>&);
template void compare_blocks(Search<double>&, const Screen*, const DenseBlock<double>&,
                             const DenseBlock<double>&);
SKETCHMUL_INSTANTIATE(search_dense);

}  // namespace sketchmul
