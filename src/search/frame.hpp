#pragma once

#include "bounds/margin.hpp"
#include "search/blocks.hpp"
#include "search/dense_rows.hpp"

// How the screen sees rows. None of it can change an answer.
namespace sketchmul {

/// Rows in a frame, with their squared lengths. If a length is too large for float32 to work with,
/// or not a number, the row is zero instead and the length is infinite.
struct PlacedRows {
  MatrixView<const float> view() const { return z.top(std::ssize(lengths)); }

  Tile<float> z;
  std::vector<double> lengths;
};

/// z = factor·row − origin, in float32. A cosine's rows are first brought to unit length. Any frame
/// is sound; a good one makes z short and float32 roomy.
class Frame {
 public:
  /// Fits the frame to some typical rows. A shift would change a dot product, and with `absolute`
  /// the magnitude of any score, so those have no origin.
  template <class T>
  Frame(ScoreKind kind, bool absolute, const DenseRows<T>& typical);

  const Scoring& scoring() const { return scoring_; }
  Index width() const { return scoring_.width; }
  double factor() const { return factor_; }

  template <class T>
  void place(const DenseRows<T>& rows, Range places, RowBatch<T>& batch, PlacedRows& placed) const;

  /// A threshold in the screen's units, where a distance δ becomes −δ²/2.
  double in_screen_units(double threshold) const {
    const double lowered = (threshold - least_number_) * factor_;
    return scoring_.kind == ScoreKind::negated_distance ? -lowered * lowered / 2
                                                        : lowered * factor_;
  }

  Margin margin(const ScreenPlan& plan) const {
    return Margin({scoring_, plan.directions, plan.runs(width()), roundoff_, underflow_,
                   plan.usual_rounding(width())});
  }

 private:
  Scoring scoring_;
  double roundoff_;  ///< These three are of the input's type.
  double least_number_;
  double underflow_ = 0;  ///< The most that it can change a dot product, in the screen's units.
  double factor_ = 1;
  std::vector<double> origin_;
};

/// Gives similar rows nearby keys. Rows that meet their likes first have high thresholds from the
/// start, and find the rows that they must multiply in cache.
///
/// It is a tree that halves a sample again and again, across the direction of greatest spread.
class RowOrder {
 public:
  RowOrder() = default;
  RowOrder(Context& context, MatrixView<const float> sample, Index depth);

  /// A key for each row.
  void find_keys(MatrixView<const float> rows, float* keys) const;

 private:
  void split(Index node, Index width, std::span<const float*> members);

  Index depth_ = 0;
  /// Node 1 is the root, and node n has the children 2n and 2n + 1.
  Matrix<float> normals_;
  std::vector<float> medians_;
};

/// All that a dense search settles before it starts.
struct Screen {
  Frame frame;
  ScreenPlan plan = {};
  std::optional<RowOrder> order = {};  ///< Without one, rows stay as they come.
  /// Both have a spectral norm of at most one, and a direction in each row.
  Matrix<float> directions = {};  ///< The plan's.
  Matrix<float> axes = {};        ///< Of the boxes.
};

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
  EstimatedRows for_estimate(Range rows) const {
    return {&lengths_[rows.first], &margins_[rows.first], rows.count};
  }

  /// threshold_of(i) is the threshold of row i in the screen's units.
  template <class ThresholdOf>
  void find_thresholds(bool left, Range rows, ThresholdOf threshold_of,
                       ScreenThresholds& found) const {
    const Index width = strip_width(left);
    found.cutoffs.assign(round_up(rows.count, integer_block), INFINITY);
    found.of_strips.assign(std::max<Index>(rows.pieces(width), StripBoxes::strips), INFINITY);
    for (Index s = 0; s < rows.pieces(width); ++s) {
      const Range strip = rows.piece(s, width);
      for (Index i = strip.first; i < strip.end(); ++i) {
        const double threshold = threshold_of(i);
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
  std::vector<float> lengths_;  ///< Squared, in the frame.
};

/// What a screen will be used for.
struct ScreenTask {
  Query query;
  SearchShape shape;
  bool ordered = true;  ///< Whether like rows are to be put side by side, and tiles in boxes.
  Index most_row_bytes = std::numeric_limits<Index>::max();  ///< Of codes.
};

/// Tries each format and number of directions on a pilot of rows, and takes the cheapest.
template <class T>
std::unique_ptr<Screen> plan_screen(Context& context, const Source<T>& x, const Source<T>& y,
                                    const ScreenTask& task);

}  // namespace sketchmul
