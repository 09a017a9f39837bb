#pragma once

#include "search/block_pairs.hpp"

namespace sketchmul {

/// What a score needs of a sparse row, beside its entries.
struct SparseRow {
  Index number;    ///< In the source.
  double squares;  ///< Of the row less its mean.
  double mean;     ///< Zero unless the metric centres rows.
};

/// Consecutive rows in compressed form and in float64, scaled or ranked as the metric needs. Rows
/// that have no score are left out.
class SparseBlock {
 public:
  template <class T>
  SparseBlock(Search<T>& search, const Source<T>& source, Range range, BlockSides sides);

  /// The memory for each entry: in its row, in its column, and on its way there.
  static constexpr Index bytes_per_entry = 48;

  Index count() const { return std::ssize(rows_); }
  const SparseRow& row(Index i) const { return rows_[i]; }
  const SparseMatrix<double>& entries() const { return entries_; }

  /// The rows that have an entry in some column, in ascending order, and those entries.
  struct Column {
    std::span<const std::int32_t> rows;
    const double* values;
  };
  /// Only for a block on the right.
  Column column(Index j) const;

 private:
  void add_row(Metric metric, double scale, Index number, std::span<char> unmatched);
  void index_columns();
  Index place_of(Index column) const;

  SparseMatrix<double> entries_;
  std::vector<SparseRow> rows_;
  /// The columns that are in use, if most are not. Otherwise a column's place is its number.
  std::optional<std::vector<Index>> used_columns_;
  std::vector<Index> column_starts_;
  std::vector<std::int32_t> column_rows_;
  std::vector<double> column_values_;
};

}  // namespace sketchmul
