#include "core/compress.hpp"
#include "search/sparse_search.hpp"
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

/// The sum of squares(unit), for a power of two that keeps it in range. It is one if that will do.
template <class Squares>
double squares_in_range(Squares squares, double& unit) {
  const double plain = squares(unit = 1);
  return is_moderate(plain)
             ? plain
             : squares(unit = plain < 1 ? (plain < 0x1p-800 ? 0x1p700 : 0x1p200) : 0x1p-560);
}

template <class T>
bool has_ascending_columns(const SparseView<T>& view, Range rows) {
  bool ascending = true;
  for (Index i = rows.first; ascending && i < rows.end(); ++i) {
    for (Index e = view.row_index[i] + 1, end = view.row_index[i + 1]; e < end; ++e)
      ascending &= view.col_index[e - 1] < view.col_index[e];
  }
  return ascending;
}

}  // namespace

template <class T>
std::vector<Index> SparseBlock::read(Context* context, const Source<T>& source, Range range) {
  entries_.cols = source.width();
  entries_.offsets.assign(1, 0);
  rows_.clear();
  terms_.clear();
  std::vector<Index> unmatched;
  // entry(e) is a column and a value, for e up to `count`.
  const auto add = [&](Index i, Index count, auto entry) {
    Index end = entries_.offsets.back();
    if (std::ssize(entries_.values) < end + count) {
      entries_.columns.resize(end + count + 4096);
      entries_.values.resize(end + count + 4096);
    }
    Index* const columns = entries_.columns.data();
    double* const values = entries_.values.data();
    for (Index e = 0; e < count; ++e) {
      std::tie(columns[end], values[end]) = entry(e);
      end += values[end] != 0 ? 1 : 0;
    }
    entries_.offsets.push_back(end);
    if (add_row(source.name().first_term + i)) return;
    entries_.offsets.pop_back();
    unmatched.push_back(source.name().first_term + i);
  };
  const std::optional<SparseView<T>> sparse = source.sparse_rows();
  Tile<T> scratch;
  const auto add_piece = [&](Range piece, int /*worker*/) {
    if (context != nullptr) context->poll();
    if (!sparse) {
      const MatrixView<const T> rows = source.read(piece, scratch);
      for (Index i = 0; i < piece.count; ++i)
        add(piece.first + i, rows.cols, [&](Index j) { return std::pair(j, rows(i, j)); });
      return;
    }
    const bool in_order = has_ascending_columns(*sparse, piece);
    const SparseMatrix<T> sorted = in_order ? SparseMatrix<T>() : compress_rows(*sparse, piece);
    const SparseView<T> rows = in_order ? *sparse : sorted.view();
    for (Index i = piece.first, at = in_order ? i : 0; i < piece.end(); ++i, ++at) {
      const Index first = rows.row_index[at];
      add(i, rows.row_index[at + 1] - first,
          [&](Index e) { return std::pair(rows.col_index[first + e], rows.values[first + e]); });
    }
  };
  // One task, so that a file is checked for changes after it.
  for_each_piece(context, range, std::max<Index>(range.count, 1), [&](Range all, int /*worker*/) {
    for_each_piece(nullptr, all, sparse ? 1024 : terms_per_block<T>(source.width()), add_piece);
  });
  return unmatched;
}

/// Makes a row of the last entries, unless it has no score.
bool SparseBlock::add_row(Index number) {
  const Index first = entries_.offsets[count()];
  const std::span<double> values(entries_.values.data() + first, entries_.offsets.back() - first);
  const auto zeros = static_cast<double>(entries_.cols - std::ssize(values));
  SparseRow row{number, 0, 0, 0};
  const auto squares = [&](double unit) {
    double sum = 0;
    for (const double x : values) sum += ((x - row.mean) * unit) * ((x - row.mean) * unit);
    return sum + zeros * (row.mean * row.mean);
  };
  double unit = 1;
  row.squares = squares_in_range(squares, unit);
  if (!std::isfinite(row.squares)) throw NotFinite();
  if (is_angular(metric_)) {
    const auto is_first = [&](double x) { return x == values[0]; };
    if (values.empty() ||
        (is_centred(metric_) && zeros == 0 && std::all_of(values.begin(), values.end(), is_first)))
      return false;
    if (metric_ == Metric::spearman) {
      rank_around_zero(values, static_cast<Index>(zeros));
    } else if (unit != 1) {
      const double rest = power_of_two_for<double>(std::sqrt(row.squares));
      for (double& x : values) x = x * unit * rest;
    }
    if (is_centred(metric_)) {
      // A full row loses nothing by a shift, and may be far from zero.
      const double origin = zeros == 0 ? values[0] : 0;
      for (double& x : values) x -= origin;
      row.mean =
          std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(entries_.cols);
    }
    if (is_centred(metric_) || unit != 1) row.squares = squares(unit = 1);
  }
  row.length = std::sqrt(row.squares) / unit;
  if (unit != 1) row.squares = squares(1);
  rows_.push_back(row);

  // Far above the rounding of either way to a score, for rows of any two lengths.
  const double slack = 0x1p-30 + static_cast<double>(values.size()) * 0x1p-48;
  constexpr double infinity = std::numeric_limits<double>::infinity();
  if (is_angular(metric_)) {
    const double mean_term =
        row.mean == 0 ? 0 : row.mean * std::sqrt(static_cast<double>(entries_.cols) / row.squares);
    terms_.push_back({1 / row.length, mean_term, slack * (1 + mean_term * mean_term)});
  } else {
    // The sums of a huge row may overflow, so it passes with every other.
    const double offset = metric_ == Metric::dot ? 0 : (slack - 0.5) * row.squares;
    terms_.push_back({1, 0, infinity});
    if (row.squares < 0x1p1000) terms_.back() = {1, 0, offset};
  }
  return true;
}

void SparseBlock::index_columns() {
  const std::span<const Index> columns(entries_.columns.data(), entries_.offsets.back());
  Index places = entries_.cols;
  if (places > std::ssize(columns) + (Index{1} << 20U)) {
    std::vector<Index>& used = used_columns_.emplace(columns.begin(), columns.end());
    std::sort(used.begin(), used.end());
    used.erase(std::unique(used.begin(), used.end()), used.end());
    places = std::ssize(used) + 1;  // The last is for every other column, and is empty.
  }
  column_starts_.assign(places + 2, 0);
  for (const Index column : columns) ++column_starts_[place_of(column) + 2];
  std::partial_sum(column_starts_.begin(), column_starts_.end(), column_starts_.begin());
  column_rows_.resize(columns.size());
  column_values_.resize(columns.size());
  for (Index i = 0; i < count(); ++i) {
    for (Index e = entries_.offsets[i]; e < entries_.offsets[i + 1]; ++e) {
      const Index to = column_starts_[place_of(columns[e]) + 1]++;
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

Index SparseBlock::add_products(Index i, const SparseBlock& indexed, Index first, double* sums,
                                std::vector<Column>& columns) const {
  const Index* const starts = indexed.column_starts_.data();
  const std::int32_t* const rows = indexed.column_rows_.data();
  const double* const values = indexed.column_values_.data();
  Index terms = 0;
  columns.clear();
  for (Index e = entries_.offsets[i], last = entries_.offsets[i + 1]; e < last; ++e) {
    const Index place = indexed.place_of(entries_.columns[e]);
    Index start = starts[place];
    const Index end = starts[place + 1];
    if (start == end) continue;
    if (first > 0) start = std::lower_bound(rows + start, rows + end, first) - rows;
    const double x = entries_.values[e];
    // Adding +0 first keeps a sum from coming out as −0, which marks one that nothing was added to.
    for (Index k = start; k < end; ++k) sums[rows[k]] = (sums[rows[k]] + 0.0) + x * values[k];
    columns.emplace_back(rows + start, rows + end);
    terms += end - start;
  }
  return terms;
}

/// Calls visit(a, b) for each column in which either row has an entry. Returns how many those are.
template <class Visit>
Index SparseBlock::merge(Index i, const SparseBlock& other, Index j, Visit visit) const {
  constexpr Index beyond = std::numeric_limits<Index>::max();
  const SparseMatrix<double>& left = entries_;
  const SparseMatrix<double>& right = other.entries_;
  const Index left_end = left.offsets[i + 1];
  const Index right_end = right.offsets[j + 1];
  Index columns = 0;
  for (Index a = left.offsets[i], b = right.offsets[j]; a < left_end || b < right_end; ++columns) {
    const Index in_left = a < left_end ? left.columns[a] : beyond;
    const Index in_right = b < right_end ? right.columns[b] : beyond;
    visit(in_left <= in_right ? left.values[a++] : 0.0,
          in_right <= in_left ? right.values[b++] : 0.0);
  }
  return columns;
}

bool SparseBlock::shares_column(Index i, const SparseBlock& other, Index j) const {
  const Index entries = entries_.offsets[i + 1] - entries_.offsets[i] +
                        other.entries_.offsets[j + 1] - other.entries_.offsets[j];
  return merge(i, other, j, [](double, double) {}) < entries;
}

// Each score comes from the sum where that loses none of the digits that are kept, and otherwise
// from the rows.
double SparseBlock::score(ScoreKind kind, Index i, const SparseBlock& other, Index j, double sum,
                          double roundoff) const {
  const SparseRow& a = rows_[i];
  const SparseRow& b = other.rows_[j];
  const double least_share = 0x1p-55 / std::max(roundoff * 0x1p-12, 0x1p-53);
  double total = 0;
  if (kind == ScoreKind::dot) {
    if (std::isfinite(sum)) return sum;
    merge(i, other, j, [&](double x, double y) { total += (x * 0x1p-600) * (y * 0x1p-600); });
    return total * 0x1p600 * 0x1p600;
  }
  if (!is_angular(kind)) {
    double unit = 1;
    total = a.squares + b.squares - 2 * sum;
    if (!is_moderate(a.squares + b.squares) || total < least_share * (a.squares + b.squares)) {
      total = squares_in_range(
          [&](double scale) {
            double squares = 0;
            merge(i, other, j,
                  [&](double x, double y) { squares += ((x - y) * scale) * ((x - y) * scale); });
            return squares;
          },
          unit);
    }
    if (kind == ScoreKind::squared_distance) return total / unit / unit;
    return std::sqrt(total) / (kind == ScoreKind::distance ? unit : -unit);
  }
  // The sum of term(x, y) over all columns, for the rows less their means.
  const auto over_columns = [&](auto term) {
    total = 0;
    const Index seen =
        merge(i, other, j, [&](double x, double y) { total += term(x - a.mean, y - b.mean); });
    return total + static_cast<double>(entries_.cols - seen) * term(-a.mean, -b.mean);
  };
  const double mean_term =
      std::max(std::abs(terms_[i].mean_term), std::abs(other.terms_[j].mean_term));
  sum = mean_term * mean_term * least_share < 1
            ? sum - static_cast<double>(entries_.cols) * (a.mean * b.mean)
            : over_columns(std::multiplies());
  const double cosine = sum / std::sqrt(a.squares * b.squares);
  const bool similarity = kind == ScoreKind::cosine;
  if (similarity ? std::abs(cosine) < 1 - 0x1p-30 : cosine < 1 - least_share / 4)
    return similarity ? cosine : 1 - std::max(cosine, -1.0);
  const double b_length = std::copysign(b.length, cosine);
  const double gap =
      over_columns([&](double x, double y) { return std::pow(x / a.length - y / b_length, 2); }) /
      2;
  return similarity ? std::copysign(1 - gap, cosine) : gap;
}

double SparseBlock::disjoint_similarity(Index i, const SparseBlock& other, Index j) const {
  if (metric_ != Metric::euclidean) return 0 - terms_[i].mean_term * other.terms_[j].mean_term;
  const double squares = rows_[i].squares + other.rows_[j].squares;
  return is_moderate(squares) ? -std::sqrt(squares)
                              : -std::hypot(rows_[i].length, other.rows_[j].length);
}

std::pair<double, double> SparseBlock::key_of(Index i) const {
  if (metric_ == Metric::euclidean) return {rows_[i].length, rows_[i].squares};
  return {absolute_ ? -std::abs(terms_[i].mean_term) : terms_[i].mean_term, 0};
}

void SparseBlock::sort_rows(bool absolute) {
  absolute_ = absolute;
  const auto sort = [&](std::vector<std::int32_t>& order, double sign) {
    std::vector<std::tuple<double, double, std::int32_t>> keyed(count());
    for (std::int32_t j = 0; j < count(); ++j)
      keyed[j] = {sign * key_of(j).first, key_of(j).second, j};
    std::sort(keyed.begin(), keyed.end());
    order.resize(keyed.size());
    for (std::size_t p = 0; p < keyed.size(); ++p) order[p] = std::get<2>(keyed[p]);
  };
  if (metric_ == Metric::euclidean || is_centred(metric_)) sort(rising_, 1);
  if (is_centred(metric_) && !absolute) sort(falling_, -1);
}

std::span<const std::int32_t> SparseBlock::order(double mean_term) const {
  if (metric_ != Metric::euclidean && mean_term == 0) return {};
  return mean_term < 0 && !absolute_ ? falling_ : rising_;
}

Index SparseBlock::after_ties(std::span<const std::int32_t> order, Index step) const {
  if (order.empty()) return count();
  const auto ties = [&](std::int32_t j) { return key_of(j) == key_of(order[step]); };
  return std::partition_point(order.begin() + step, order.end(), ties) - order.begin();
}

template std::vector<Index> SparseBlock::read(Context*, const Source<float>&, Range);
template std::vector<Index> SparseBlock::read(Context*, const Source<double>&, Range);

}  // namespace sketchmul
