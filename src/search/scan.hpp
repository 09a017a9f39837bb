#pragma once

#include "bounds/margin.hpp"
#include "kernels/row_scan.hpp"
#include "search/dense_rows.hpp"
#include "search/sparse_search.hpp"

// For very few queries, copying rows into the form in which they are scored takes longer than
// scoring them. A *scan* bounds each score from the rows as they lie, so only a few are copied.
// Each thread needs its own.
namespace sketchmul {

/// For one query, and rows that are narrow or lie by columns.
template <class T>
class DenseScan {
 public:
  static bool serves(Metric metric, const DenseRows<T>& queries, const Source<T>& rows) {
    constexpr Index most_terms = 1 << 16;  // For which the slack is small, and so sound.
    return !is_centred(metric) && queries.count() == 1 && rows.width() <= most_terms &&
           rows.array() && can_scan(*rows.array()) && (rows.dense() == nullptr || rows.scattered());
  }

  DenseScan(Search<T>& search, const DenseRows<T>& queries, const AnyView& rows)
      : search_(search), number_(queries.number(0)), rows_(rows) {
    RowBatch<T> batch;
    queries.fetch(Range{0, 1}, batch);
    for (const T x : std::span(batch.rows[0], rows.cols)) {
      query_.push_back(static_cast<float>(x));
      own_squares_ += double{x} * x;
    }
  }

  /// Calls compare(range) for ranges that hold every row of a piece that could enter the answer.
  template <class Compare>
  void run(Range piece, Compare compare) {
    AnyView part = rows_;
    part.data =
        static_cast<const char*>(rows_.data) + piece.first * rows_.row_stride * size_of(rows_.type);
    part.rows = piece.count;
    sums_.resize(piece.count);
    squares_.resize(piece.count);
    scan_rows(part, query_.data(), sums_.data(), squares_.data());
    // Twice the roundings of a float32 sum, of both lengths and of the score.
    const double slack = 8 * static_cast<double>(rows_.cols + 16) * 0x1p-24;
    const bool sound = is_moderate(static_cast<float>(own_squares_));
    SearchReport counts{.screened = piece.count};
    for_each_piece(nullptr, {0, piece.count}, patch_side, [&](Range few, int /*worker*/) {
      const T threshold = search_.left_threshold(number_);
      std::uint64_t passed = 0;
      for (Index j = few.first; j < few.end(); ++j) {
        const double sum = search_.query.absolute ? std::abs(sums_[j]) : sums_[j];
        const double product = sum + slack * std::sqrt(own_squares_ * squares_[j]);
        const double most = most_similarity(score_kind(search_.query.metric), product, own_squares_,
                                            squares_[j], slack);
        if (!(sound && is_moderate(squares_[j]) && most < threshold))
          passed |= std::uint64_t{1} << (j - few.first);
      }
      if (passed == 0) return;
      const int skipped = std::countr_zero(passed);
      compare(Range{piece.first + few.first + skipped,
                    static_cast<Index>(std::bit_width(passed)) - skipped});
    });
    search_.report.add(counts);
  }

 private:
  Search<T>& search_;
  Index number_;  ///< Of the query.
  AnyView rows_;
  std::vector<float> query_;
  double own_squares_ = 0;
  std::vector<float> sums_;
  std::vector<float> squares_;
};

/// For a few queries, and compressed rows that may be unsorted and have repeats.
template <class T>
class SparseScan {
 public:
  /// Each query is held in full, so they must be few, and not wide beside the rows' entries.
  static bool serves(Metric metric, const SparseBlock& queries, const SparseView<T>& rows) {
    return !is_centred(metric) && queries.count() <= search_limits::most_scanned_queries &&
           rows.cols * queries.count() <=
               std::ssize(rows.values) / search_limits::entries_per_scanned_column;
  }

  SparseScan(Search<T>& search, const SparseBlock& queries, const SparseView<T>& rows)
      : search_(search),
        queries_(queries),
        rows_(rows),
        full_(Matrix<double>::zeros(queries.count(), rows.cols)),
        last_pass_(rows.cols) {
    for (Index i = 0; i < queries.count(); ++i) queries.expand(i, &full_(i, 0));
  }

  /// As for a dense scan.
  template <class Compare>
  void run(Range piece, Compare compare) {
    SearchReport counts;
    for (Index j = piece.first; j < piece.end(); ++j) {
      if (may_enter(j)) {
        compare(Range{j, 1});
      } else {
        counts.screened += queries_.count();
      }
    }
    search_.report.add(counts);
  }

 private:
  /// False only if row j has a score, and with every query one that cannot enter the answer.
  bool may_enter(Index j) {
    for (Index i = 0; i < queries_.count(); ++i) {
      const Index x = queries_.row(i).number;
      const Index number = search_.candidate(x, search_.shape.ys.first + j, 0).number;
      if (!(static_cast<T>(upper_bound(i, j)) <
            search_.lists.threshold_from(search_.left_list(x), number)))
        return true;
    }
    return queries_.count() == 0;
  }

  /// Infinite for rows that need more care: with a column twice, zero, huge, tiny or not finite.
  double upper_bound(Index i, Index j) {
    const double* const query = &full_(i, 0);
    const IndexView columns = rows_.col_index;
    const Index first = rows_.row_index[j];
    const Index end = rows_.row_index[j + 1];
    const Index pass = ++passes_;
    double sum = 0;
    double magnitude = 0;
    double squares = 0;
    bool repeats = false;
    for (Index e = first; e < end; ++e) {
      const double value = rows_.values[e];
      const double term = value * query[columns[e]];
      sum += term;
      magnitude += std::abs(term);
      squares += value * value;
      repeats |= std::exchange(last_pass_[columns[e]], pass) == pass;
    }
    const SparseRow& own = queries_.row(i);
    if (repeats || !is_moderate(squares) || !is_moderate(own.squares)) return INFINITY;
    // Far above the rounding of these sums and of the score's, in any order.
    const double slack = 0x1p-30 + static_cast<double>(rows_.cols) * 0x1p-48;
    const double most = (search_.query.absolute ? std::abs(sum) : sum) + slack * magnitude;
    return most_similarity(score_kind(search_.query.metric), most, own.squares, squares, slack);
  }

  Search<T>& search_;
  const SparseBlock& queries_;
  SparseView<T> rows_;
  Matrix<double> full_;
  std::vector<Index> last_pass_;  ///< In which each column was seen.
  Index passes_ = 0;
};

}  // namespace sketchmul
