#include "search/sparse_block.hpp"

#include <numeric>

#include "statistics/ranks.hpp"

namespace sketchmul {
namespace {

/// Replaces a row's entries by their ranks less the rank of zero, so that the row stays sparse.
void rank_around_zero(std::span<double> values, Index zeros) {
  const auto negatives = static_cast<double>(
      std::count_if(values.begin(), values.end(), [](double x) { return x < 0; }));
  Ranker().rank(values);
  const double half_of_zeros = static_cast<double>(zeros) / 2;
  for (double& rank : values)
    rank += (rank > negatives ? half_of_zeros : -half_of_zeros) - negatives - 0.5;
}

}  // namespace

template <class T>
SparseBlock::SparseBlock(Search<T>& search, const Source<T>& source, Range range,
                         BlockSides sides) {
  entries_.cols = source.width();
  const auto add = [&](Index column, T value) {
    if (!std::isfinite(value)) throw NotFinite();
    if (value == 0) return;
    entries_.columns.push_back(column);
    entries_.values.push_back(value);
  };
  const SparseMatrix<T>* const sparse = source.sparse();
  const Index step = sparse != nullptr ? 1024 : terms_per_block<T>(source.width());
  Tile<T> scratch;
  // One task, so that a file is checked for changes after it.
  search.context.for_each(1, [&](Index /*task*/, int /*worker*/) {
    for (Index p = 0; p < range.pieces(step); ++p) {
      const Range piece = range.piece(p, step);
      const auto dense = sparse != nullptr ? MatrixView<const T>{} : source.read(piece, scratch);
      for (Index i = piece.first; i < piece.end(); ++i) {
        for (Index j = 0; j < dense.cols; ++j) add(j, dense(i - piece.first, j));
        if (sparse != nullptr) {
          for (Index e = sparse->offsets[i]; e < sparse->offsets[i + 1]; ++e)
            add(sparse->columns[e], sparse->values[e]);
        }
        add_row(search.query.metric, search.scale, i, search.unmatched(source));
      }
      search.context.poll();
    }
  });
  entries_.rows = count();
  if (sides.right) index_columns();
}

/// Makes a row of the entries that follow the last.
void SparseBlock::add_row(Metric metric, double scale, Index number, std::span<char> unmatched) {
  const Index first = entries_.offsets.back();
  const std::span<double> values = std::span(entries_.values).subspan(first);
  const Index zeros = entries_.cols - std::ssize(values);
  const bool constant = zeros == 0 && std::equal(values.begin() + (values.empty() ? 0 : 1),
                                                 values.end(), values.begin());
  if (is_angular(metric) && (values.empty() || (is_centred(metric) && constant))) {
    unmatched[number] = 1;
    entries_.columns.resize(first);
    entries_.values.resize(first);
    return;
  }
  if (metric == Metric::spearman) rank_around_zero(values, zeros);
  if (is_angular(metric)) {
    double largest = 0;
    for (const double x : values) largest = std::max(largest, std::abs(x));
    scale = power_of_two_for<double>(largest);
  }
  for (double& x : values) x *= scale;
  SparseRow row{number, 0, 0};
  if (is_centred(metric)) {
    // A full row loses nothing by a shift, and may be far from zero.
    const double origin = zeros == 0 ? values[0] : 0;
    for (double& x : values) x -= origin;
    row.mean =
        std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(entries_.cols);
  }
  for (const double x : values) row.squares += (x - row.mean) * (x - row.mean);
  row.squares += static_cast<double>(zeros) * (row.mean * row.mean);
  if (metric == Metric::euclidean && !std::isfinite(row.squares)) throw NotFinite();
  rows_.push_back(row);
  entries_.offsets.push_back(std::ssize(entries_.values));
}

void SparseBlock::index_columns() {
  const Index size = std::ssize(entries_.values);
  Index places = entries_.cols;
  if (places > size + (Index{1} << 20U)) {
    std::vector<Index>& used = used_columns_.emplace(entries_.columns);
    std::sort(used.begin(), used.end());
    used.erase(std::unique(used.begin(), used.end()), used.end());
    places = std::ssize(used) + 1;  // The last is for every other column, and is empty.
  }
  column_starts_.assign(places + 2, 0);
  for (const Index column : entries_.columns) ++column_starts_[place_of(column) + 2];
  std::partial_sum(column_starts_.begin(), column_starts_.end(), column_starts_.begin());
  column_rows_.resize(size);
  column_values_.resize(size);
  for (Index i = 0; i < count(); ++i) {
    for (Index e = entries_.offsets[i]; e < entries_.offsets[i + 1]; ++e) {
      const Index to = column_starts_[place_of(entries_.columns[e]) + 1]++;
      column_rows_[to] = static_cast<std::int32_t>(i);
      column_values_[to] = entries_.values[e];
    }
  }
}

Index SparseBlock::place_of(Index column) const {
  if (!used_columns_) return column;
  const auto found = std::lower_bound(used_columns_->begin(), used_columns_->end(), column);
  return found != used_columns_->end() && *found == column ? found - used_columns_->begin()
                                                           : std::ssize(*used_columns_);
}

SparseBlock::Column SparseBlock::column(Index j) const {
  const Index place = place_of(j);
  const Index first = column_starts_[place];
  return {std::span(column_rows_).subspan(first, column_starts_[place + 1] - first),
          column_values_.data() + first};
}

template SparseBlock::SparseBlock(Search<float>&, const Source<float>&, Range, BlockSides);
template SparseBlock::SparseBlock(Search<double>&, const Source<double>&, Range, BlockSides);

}  // namespace sketchmul
