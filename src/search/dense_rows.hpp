#pragma once

#include "kernels/row_scores.hpp"
#include "search/query.hpp"

namespace sketchmul {

/// Rows that are ready to be scored, in any order.
template <class T>
struct ReadyRows {
  std::vector<const T*> rows;
  std::vector<T> squares;      ///< Filled in only for a cosine.
  std::vector<Index> numbers;  ///< In the source.

  Index count() const { return std::ssize(rows); }
  RowList<T> list(Range range) const {
    return {rows.data() + range.first, squares.empty() ? nullptr : squares.data() + range.first,
            range.count};
  }
  void resize(Index count) {
    rows.resize(count);
    squares.resize(count);
    numbers.resize(count);
  }
  void set(Index place, const ReadyRows& from, Index i) {
    rows[place] = from.rows[i];
    squares[place] = from.squares[i];
    numbers[place] = from.numbers[i];
  }
};

template <class T>
Scoring<T> scoring_for(const Search<T>& search) {
  const Metric metric = search.query.metric;
  const ScoreKind kind = is_angular(metric)      ? ScoreKind::cosine
                         : metric == Metric::dot ? ScoreKind::dot
                                                 : ScoreKind::distance;
  return {kind, search.x.width(), static_cast<T>(1 / search.scale)};
}

/// Makes consecutive rows ready: contiguous, and ranked, centred or scaled as the metric needs.
/// Rows that need none of that are used where they lie.
template <class T>
class RowReader {
 public:
  explicit RowReader(const Search<T>& search)
      : metric_(search.query.metric), scale_(search.scale) {}

  /// Whether rows of this source will be copied, apart from those of extreme size.
  bool copies(const Source<T>& source) const {
    return source.dense() == nullptr || source.scattered() || is_centred(metric_) || scale_ != 1;
  }

  /// Rows that have no score are left out, and flagged in `unmatched` unless that is empty. The
  /// result lasts until the next call. Throws NotFinite.
  const ReadyRows<T>& read(const Source<T>& source, Range range, Tile<T>& scratch,
                           std::span<char> unmatched);
  /// The same without the pass that measures the rows: all are kept, and there are no squares.
  const ReadyRows<T>& glance(const Source<T>& source, Range range, Tile<T>& scratch);
  const ReadyRows<T>& ready() const { return ready_; }

 private:
  void transform(MatrixView<const T> from);
  void rescale(Index i, Index width);
  void measure(Range range, Index width);

  Metric metric_;
  double scale_;
  Matrix<T> copies_;
  std::vector<Matrix<T>> rescaled_;
  ReadyRows<T> ready_;
};

}  // namespace sketchmul
