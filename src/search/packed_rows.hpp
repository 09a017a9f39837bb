#pragma once

#include "kernels/screen.hpp"
#include "search/block_pairs.hpp"
#include "search/frame.hpp"
#include "search/margin.hpp"

namespace sketchmul {

/// The relative error that a plan's rounding is expected to give a row of noise.
double usual_rounding(const ScreenPlan& plan, Index width);

/// The margin of a plan.
template <class T>
Margin margin_for(const Search<T>& search, const Frame<T>& frame, const ScreenPlan& plan);

/// Rows as the screen takes them: projected, rounded and packed, each with its reach and offset.
class PackedRows {
 public:
  /// `directions` is empty if the plan has none.
  template <class T>
  PackedRows(const Search<T>& search, const Frame<T>& frame, const ScreenPlan& plan,
             MatrixView<const float> directions, const ReadyRows<T>& rows, BlockSides sides);

  /// The memory for each row.
  static Index bytes_per_row(const ScreenPlan& plan, Index width);

  ScreenSide left(Range rows, const float* bars) const { return side(left_, rows, bars); }
  ScreenSide right(Range rows, const float* bars) const { return side(right_, rows, bars); }
  float offset(Index i) const { return offsets_[i]; }

 private:
  ScreenSide side(const IntegerStrips& strips, Range rows, const float* bars) const {
    return {&strips, rows, &reaches_[rows.first], &offsets_[rows.first], bars};
  }

  IntegerStrips left_;
  IntegerStrips right_;
  std::vector<float> reaches_;
  std::vector<float> offsets_;
};

}  // namespace sketchmul
