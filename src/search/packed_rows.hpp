#pragma once

#include "kernels/screen.hpp"
#include "search/block_pairs.hpp"
#include "search/margin.hpp"
#include "search/strategy.hpp"

namespace sketchmul {

/// The relative error that a plan's rounding is expected to give a row of noise.
double usual_rounding(const ScreenPlan& plan, Index width);

/// The margin of a plan.
template <class T>
Margin margin_for(const Search<T>& search, const Frame<T>& frame, const ScreenPlan& plan);

/// Floors of some rows, as the screen takes them.
struct ScreenFloors {
  std::vector<float> bars;
  std::vector<float> of_strips;
};

/// Rows as the screen takes them: projected, rounded and packed, each with its reach and offset.
class PackedRows {
 public:
  using Side = IntegerStrips::Side;

  template <class T>
  PackedRows(const Search<T>& search, const Strategy<T>& strategy, const ReadyRows<T>& rows,
             BlockSides sides);

  /// The memory for each row on one side.
  static Index bytes_per_row(const ScreenPlan& plan, Index width);

  /// level(i) is the floor of row i in the screen's units.
  template <class Level>
  void find_floors(Side side, Range rows, Level level, ScreenFloors& floors) const {
    const Index width = packed(side).strips.width();
    floors.bars.assign(round_up(rows.count, integer_block), INFINITY);
    floors.of_strips.assign(std::max<Index>(rows.pieces(width), StripBoxes::strips), INFINITY);
    for (Index s = 0; s < rows.pieces(width); ++s) {
      const Range strip = rows.piece(s, width);
      for (Index i = strip.first; i < strip.end(); ++i) {
        const double floor = level(i);
        floors.bars[i - rows.first] = static_cast<float>(floor - offsets_[i]);
        floors.of_strips[s] = std::min(floors.of_strips[s], static_cast<float>(floor));
      }
    }
  }

  /// On the right, the floors may be empty.
  ScreenSide view(Side side, Range rows, const ScreenFloors& floors) const {
    return {&packed(side).strips,
            rows,
            &reaches_[rows.first],
            &offsets_[rows.first],
            &packed(side).boxes[rows.first / integer_block],
            floors.bars.empty() ? nullptr : floors.bars.data(),
            floors.of_strips.data()};
  }

 private:
  /// The two sides of a tile have strips of different widths.
  struct Packed {
    IntegerStrips strips;
    std::vector<StripBoxes> boxes = {};  ///< Empty if the rows are never on this side.
  };

  const Packed& packed(Side side) const { return side == Side::left ? left_ : right_; }
  void pack(const Margin& margin, Index run, Index first, MatrixView<const float> coordinates,
            std::span<const double> lengths, bool projected);
  void enclose(const Margin& margin, Index first, MatrixView<const float> places,
               std::span<const double> lengths);

  Packed left_;
  Packed right_;
  std::vector<float> reaches_;
  std::vector<float> offsets_;
};

}  // namespace sketchmul
