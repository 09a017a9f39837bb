#include "search/dense_rows.hpp"

#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"
#include "statistics/ranks.hpp"

namespace sketchmul {
namespace {

template <class T>
double scale_for_row(const T* row, Index width) {
  return power_of_two_for<double>(largest_magnitude<T>(row_major(row, 1, width)));
}

}  // namespace

template <class T>
const ReadyRows<T>& RowReader<T>::glance(const Source<T>& source, Range range, Tile<T>& scratch) {
  MatrixView<const T> rows = source.read(range, scratch);
  if (copies(source)) {
    transform(rows);
    rows = copies_.view();
  }
  ready_.squares.clear();
  ready_.rows.resize(range.count);
  ready_.numbers.resize(range.count);
  for (Index i = 0; i < range.count; ++i) {
    ready_.rows[i] = rows.row(i);
    ready_.numbers[i] = range.first + i;
  }
  return ready_;
}

template <class T>
const ReadyRows<T>& RowReader<T>::read(const Source<T>& source, Range range, Tile<T>& scratch,
                                       std::span<char> unmatched) {
  glance(source, range, scratch);
  ready_.squares.resize(range.count);
  // Other metrics learn of a NaN or an infinity from their scores.
  if (!is_angular(metric_)) return ready_;

  measure({0, range.count}, source.width());
  rescaled_.clear();
  Index kept = 0;
  for (Index i = 0; i < range.count; ++i) {
    if (!is_moderate(ready_.squares[i])) rescale(i, source.width());
    if (ready_.squares[i] == 0) {
      if (!unmatched.empty()) unmatched[range.first + i] = 1;
      continue;
    }
    ready_.rows[kept] = ready_.rows[i];
    ready_.squares[kept] = ready_.squares[i];
    ready_.numbers[kept++] = range.first + i;
  }
  ready_.resize(kept);
  return ready_;
}

template <class T>
void RowReader<T>::transform(MatrixView<const T> from) {
  const Index width = from.cols;
  if (copies_.rows() < from.rows || copies_.cols() != width) copies_ = Matrix<T>(from.rows, width);
  if (width == 0) return;
  if (from.col_stride != 1 || (!is_centred(metric_) && scale_ == 1)) {
    load<T>(from, copies_.view().row_range(0, from.rows));
    from = copies_.view().row_range(0, from.rows);
  }
  Ranker ranker;
  std::vector<double> ranks;
  for (Index i = 0; i < from.rows; ++i) {
    const T* const row = from.row(i);
    T* const to = copies_.view().row(i);
    if (metric_ == Metric::spearman) {
      ranks.assign(row, row + width);
      if (!ranker.rank(ranks)) throw NotFinite();
      centre_row(ranks.data(), width, 1, to);
    } else if (metric_ == Metric::correlation) {
      centre_row(row, width, scale_for_row(row, width), to);
    } else if (scale_ != 1) {
      scale_row(row, width, static_cast<T>(scale_), to);
    }
  }
}

/// Replaces a row by a copy of moderate size, unless it is zero.
template <class T>
void RowReader<T>::rescale(Index i, Index width) {
  const T* const row = ready_.rows[i];
  if (std::all_of(row, row + width, [](T x) { return x == 0; })) return;
  const double scale = scale_for_row(row, width);
  T* const to = rescaled_.emplace_back(1, width).data();
  for (Index j = 0; j < width; ++j) to[j] = static_cast<T>(scale * row[j]);
  ready_.rows[i] = to;
  measure({i, 1}, width);
  if (!std::isfinite(ready_.squares[i])) throw NotFinite();
}

template <class T>
void RowReader<T>::measure(Range range, Index width) {
  const RowList<T> rows = ready_.list(range);
  score_pairs<T>({ScoreKind::dot, width}, rows, rows, ready_.squares.data() + range.first);
}

template class RowReader<float>;
template class RowReader<double>;

}  // namespace sketchmul
