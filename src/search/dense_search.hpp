#pragma once

#include "search/frame.hpp"

namespace sketchmul {

/// Consecutive rows of a source, ready to be scored and screened.
template <class T>
struct DenseBlock {
  /// Reads rows, and returns the numbers of those that have no score. If there is a screen, it puts
  /// like rows side by side, if that has an order, and packs them, if it has a format. Without a
  /// context, the caller is a task.
  std::vector<Index> load(Context* context, Range range, const Screen* screen, BlockSides sides);

  /// How many of the source's rows a block may have. Those of the `longer` side of a search are
  /// made no more often for being small.
  Index most_rows(const Screen* screen, bool longer) const;

  DenseRows<T> rows;
  std::vector<float> keys = {};  ///< Ascending, one for each row; or none, if there is no order.
  std::optional<PackedRows> packed = {};
};

/// Calls compare(left, right) with blocks like these two, as `for_each_block_pair` does.
template <class T, class Compare>
void for_each_dense_pair(Context& context, SharedReport& report, const DenseRows<T>& xs,
                         const DenseRows<T>& ys, const Screen* screen, Compare compare) {
  const Source<T>& x = xs.source();
  const Source<T>& y = ys.source();
  const auto load = [&](const Source<T>& source, Range rows, BlockSides sides) {
    DenseBlock<T> block{&source == &x ? xs : ys};
    report.add_unmatched(&source == &x, block.load(&context, rows, screen, sides));
    return block;
  };
  for_each_block_pair(context, x,
                      DenseBlock<T>{xs}.most_rows(screen, &x != &y && x.terms() >= y.terms()), y,
                      DenseBlock<T>{ys}.most_rows(screen, x.terms() < y.terms()), load, compare);
}

/// How many rows on the right stay in cache, and leave a few tasks however few the rows are.
template <class T>
Index panel_rows(const DenseBlock<T>& left, const DenseBlock<T>& right) {
  const Index row_bytes = left.packed && right.packed
                              ? right.packed->row_bytes()
                              : std::max<Index>(right.rows.width(), 1) * Index{sizeof(T)};
  const Index fitting = std::min(search_limits::panel_bytes / row_bytes,
                                 std::max(left.rows.count(), right.rows.count()) / 4);
  return std::clamp(fitting / patch_side * patch_side, patch_side, search_limits::most_panel_rows);
}

/// Compares short ranges of rows, and offers what it finds. Each thread needs its own.
template <class T>
class Matcher {
 public:
  Matcher(Search<T>& search, Index width, const Screen* screen);

  /// Offers every pair of two ranges that could enter the answer. Both start on a patch. Unless
  /// both blocks are packed, every pair is scored in full.
  void compare(const DenseBlock<T>& left, Range rows, const DenseBlock<T>& right, Range cols);
  /// Each pair of different rows of one patch, once.
  void compare_within(const DenseRows<T>& block, Range rows);

  /// Adds the pairs that it has screened and scored to the search's counts.
  void report() { search_.report.add(counts_); }

 private:
  Range unjoined(const DenseRows<T>& left, Range band, Range cols);
  void score_band(const DenseRows<T>& right, Range cols);
  void score_batches(const RowBatch<T>& left, const RowBatch<T>& right, bool distinct);
  void score_batched(const DenseRows<T>& right, Index first, std::span<Hit> hits);
  void score_hits(const DenseRows<T>& right, Range cols, std::span<Hit> hits);

  Search<T>& search_;
  const Screen* screen_;
  Scoring scoring_;
  double break_even_share_;
  RowBatch<T> band_;  ///< The rows on the left that are being compared.
  RowBatch<T> others_;
  std::unique_ptr<Patch<T>> patch_ = std::make_unique<Patch<T>>();
  std::vector<Hit> hits_;
  ScreenThresholds left_thresholds_;
  ScreenThresholds right_thresholds_;
  /// For groups, the root of each row's component: in the band, and by place from `roots_first_`.
  Index left_roots_[patch_side] = {};
  std::vector<Index> right_roots_;
  Index roots_first_ = 0;
  Index changes_ = 0;  ///< Since the thresholds or roots on the right were last read.
  SearchReport counts_;
};

/// Offers the search every pair of two blocks that could enter the answer. They may be one object.
/// The screen is the one that they were loaded with.
template <class T>
void compare_blocks(Search<T>& search, const Screen* screen, const DenseBlock<T>& left,
                    const DenseBlock<T>& right);

/// The same for two sources. There is at least one pair.
template <class T>
void search_dense(Search<T>& search, const Source<T>& x, const Source<T>& y);

}  // namespace sketchmul
