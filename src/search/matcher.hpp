#pragma once

#include "search/row_block.hpp"

namespace sketchmul {

/// Compares short ranges of rows, and offers what it finds. Each thread needs its own.
template <class T>
class Matcher {
 public:
  explicit Matcher(Search<T>& search);

  /// Scores every pair of two ranges. If `distinct`, they are the same rows, and each pair of
  /// different ones counts once.
  void score_all(const ReadyRows<T>& left, Range rows, const ReadyRows<T>& right, Range cols,
                 bool distinct = false);

  /// Scores at most a patch's rows against rows that have no squares yet, in one pass over those.
  /// Returns how many it did before it met one that has to be read with more care.
  Index score_unmeasured(const ReadyRows<T>& left, const ReadyRows<T>& right);

  /// Scores those pairs of two ranges that the screen cannot rule out. Both start on a patch.
  void screen_all(const Frame<T>& frame, const RowBlock<T>& left, Range rows,
                  const RowBlock<T>& right, Range cols);

  /// Adds the pairs that it has screened and scored to the search's counts.
  void report();

 private:
  PatchFloors<T> floors_for(std::span<const Index> is, std::span<const Index> js) const;
  bool score_one_patch(const ReadyRows<T>& left, Range rows, const ReadyRows<T>& right, Range cols,
                       bool distinct);
  void score_hits(const ReadyRows<T>& left, Range rows, const ReadyRows<T>& right, Range cols,
                  std::span<const Hit> hits);

  Search<T>& search_;
  Scoring<T> scoring_;
  /// A patch in which so many pairs pass is scored whole.
  Index crowd_;
  std::unique_ptr<Patch<T>> patch_ = std::make_unique<Patch<T>>();
  std::vector<Hit> hits_;
  std::vector<Index> passed_;
  ScreenFloors left_floors_;
  ScreenFloors right_floors_;
  ReadyRows<T> left_listed_;
  ReadyRows<T> right_listed_;
  std::vector<T> scores_;
  std::vector<Offer<T>> offers_;
  Index offered_ = 0;  ///< Since the floors on the right were last worked out.
  Index screened_ = 0;
  Index multiplied_ = 0;
};

}  // namespace sketchmul
