#pragma once

#include "search/sparse_search.hpp"

namespace sketchmul {

/// Rules out compressed rows for a few queries, in one pass over their entries as they lie. Only
/// the rows that are left need be sorted and copied. Each thread needs its own.
template <class T>
class SparseScan {
 public:
  /// Each query is held in full, so they must be few, and not wide beside the rows' entries.
  static bool serves(Metric metric, const SparseBlock& queries, const SparseView<T>& rows) {
    return !is_centred(metric) && queries.count() <= search_limits::most_scanned_queries &&
           rows.cols * queries.count() <=
               std::ssize(rows.values) / search_limits::entries_per_scanned_column;
  }

  SparseScan(const Search<T>& search, const SparseBlock& queries, const SparseView<T>& rows)
      : search_(search),
        queries_(queries),
        rows_(rows),
        full_(Matrix<double>::zeros(queries.count(), rows.cols)),
        last_pass_(rows.cols) {
    for (Index i = 0; i < queries.count(); ++i) queries.expand(i, &full_(i, 0));
  }

  /// False only if row j has a score, and with every query one that cannot enter the answer.
  bool may_enter(Index j) {
    for (Index i = 0; i < queries_.count(); ++i) {
      const Index x = queries_.row(i).number;
      const Index number = search_.candidate(x, search_.shape.ys.first + j, 0).number;
      if (!(static_cast<T>(most_similarity(i, j)) <
            search_.lists.threshold_from(search_.left_list(x), number)))
        return true;
    }
    return queries_.count() == 0;
  }

 private:
  /// Infinite for rows that need more care: with a column twice, zero, huge, tiny or not finite.
  double most_similarity(Index i, Index j) {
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
    if (search_.query.metric == Metric::dot) return most;
    if (search_.query.metric == Metric::cosine) return most / std::sqrt(own.squares * squares);
    return -std::sqrt(std::max((1 - slack) * (own.squares + squares) - 2 * most, 0.0));
  }

  const Search<T>& search_;
  const SparseBlock& queries_;
  SparseView<T> rows_;
  Matrix<double> full_;
  std::vector<Index> last_pass_;  ///< In which each column was seen.
  Index passes_ = 0;
};

}  // namespace sketchmul
