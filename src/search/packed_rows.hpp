#pragma once

#include "kernels/screen.hpp"
#include "search/blocks.hpp"
#include "search/frame.hpp"

namespace sketchmul {

/// Thresholds of some rows, as the screen takes them.
struct ScreenThresholds {
  std::vector<float> cutoffs;
  std::vector<float> of_strips;
};

/// Rows as the screen takes them: projected, rounded and packed, each with its margin and offset.
class PackedRows {
 public:
  PackedRows(const Screen& screen, Index count, BlockSides sides);

  /// Fills in the rows from `first` on, which starts a patch. Threads may pack different rows at
  /// once.
  void pack(const Screen& screen, Index first, const PlacedRows& placed);

  const PackedOperand& operand() const { return operand_; }
  Index row_bytes() const { return operand_.words_per_vector() * Index{sizeof(Word)}; }
  const float* margins(Index first) const { return &margins_[first]; }

  /// level(i) is the threshold of row i in the screen's units.
  template <class Level>
  void find_thresholds(bool left, Range rows, Level level, ScreenThresholds& found) const {
    const Index width = strip_width(left);
    found.cutoffs.assign(round_up(rows.count, integer_block), INFINITY);
    found.of_strips.assign(std::max<Index>(rows.pieces(width), StripBoxes::strips), INFINITY);
    for (Index s = 0; s < rows.pieces(width); ++s) {
      const Range strip = rows.piece(s, width);
      for (Index i = strip.first; i < strip.end(); ++i) {
        const double threshold = level(i);
        found.cutoffs[i - rows.first] = static_cast<float>(threshold - offsets_[i]);
        found.of_strips[s] = std::min(found.of_strips[s], static_cast<float>(threshold));
      }
    }
  }

  /// On the right, the thresholds may be empty.
  ScreenSide view(bool left, Range rows, const ScreenThresholds& thresholds) const {
    return {&operand_,
            rows,
            &margins_[rows.first],
            &offsets_[rows.first],
            &boxes_[left ? 0 : 1][rows.first / integer_block],
            thresholds.cutoffs.empty() ? nullptr : thresholds.cutoffs.data(),
            thresholds.of_strips.data()};
  }

 private:
  Index strip_width(bool left) const {
    return left ? operand_.kernel().rows : operand_.kernel().cols;
  }
  void enclose(Index first, MatrixView<const float> places, std::span<const double> lengths);

  Margin margin_;
  PackedOperand operand_;
  /// For the strips on the left and on the right. Empty for a side that the rows are never on.
  std::array<std::vector<StripBoxes>, 2> boxes_;
  std::vector<float> margins_;
  std::vector<float> offsets_;
};

}  // namespace sketchmul
