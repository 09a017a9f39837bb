#pragma once

#include "search/packed_rows.hpp"

namespace sketchmul {

/// Consecutive rows of a source, ready to be scored and screened.
template <class T>
struct DenseBlock {
  /// Makes rows that have been read and measured ready for a screen: puts like rows side by side,
  /// if it has an order, and packs them, if it has a format. Without a context, the caller is a
  /// task. `lengths`, unless null, gets the squared length in the frame of each row that it holds.
  void prepare(Context* context, const Screen& screen, BlockSides sides, float* lengths = nullptr);

  /// How many of the source's rows a block may have.
  Index most_rows(const Source<T>& source, const ScreenPlan& plan) const;

  DenseRows<T> rows;
  std::vector<float> keys = {};  ///< Ascending, one for each row; or none, if there is no order.
  std::optional<PackedRows> packed = {};
};

/// How many rows of so many bytes stay in cache, and leave a few tasks however few the `rows` are.
inline Index panel_rows(Index row_bytes, Index rows) {
  const Index fitting = std::min(search_limits::panel_bytes / row_bytes, rows / 4);
  return std::clamp(fitting / patch_side * patch_side, patch_side, search_limits::most_panel_rows);
}

/// Compares short ranges of rows, and offers what it finds. Each thread needs its own.
template <class T>
class Matcher {
 public:
  /// Without a frame, every pair is scored in full.
  Matcher(Search<T>& search, Index width, const Frame* frame);

  /// Offers every pair of two ranges that could enter the answer. Both start on a patch.
  void compare(const DenseBlock<T>& left, Range rows, const DenseBlock<T>& right, Range cols);
  /// Each pair of different rows of one patch, once.
  void compare_within(const DenseRows<T>& block, Range rows);
  /// A patch's rows at most, against rows that have no squares yet, in one pass over those. Returns
  /// how many it did before it met one that has to be read with more care.
  Index compare_unmeasured(const DenseRows<T>& left, const DenseRows<T>& right);

  /// Adds the pairs that it has screened and scored to the search's counts.
  void report() { search_.report.add(counts_); }

 private:
  Range unjoined(const DenseRows<T>& left, Range band, Range cols);
  void score_band(const DenseRows<T>& right, Range cols);
  bool score_batches(const RowBatch<T>& left, const RowBatch<T>& right, bool distinct);
  void score_crowded(const DenseRows<T>& right, Index first, std::span<Hit> hits);
  void score_hits(const DenseRows<T>& right, Range cols, std::span<Hit> hits);

  Search<T>& search_;
  const Frame* frame_;
  Scoring scoring_;
  double crowded_share_;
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
/// Without a frame, their packed rows are not used.
template <class T>
void compare_blocks(Search<T>& search, const Frame* frame, const DenseBlock<T>& left,
                    const DenseBlock<T>& right);

/// The same for two sources. There is at least one pair.
template <class T>
void search_dense(Search<T>& search, const Source<T>& x, const Source<T>& y);

}  // namespace sketchmul
