#pragma once

#include "search/blocks.hpp"

// Pairs of sparse rows that share a column are found through an index of the columns. Each other
// pair has a score that follows from one number of each row, so the best of those are found by
// sorting the rows. The time follows the products of nonzeros.
namespace sketchmul {

/// What a score needs of a sparse row, beside its entries.
struct SparseRow {
  Index number;    ///< In the whole matrix.
  double squares;  ///< Of the row less its mean. For a distance they may overflow or vanish...
  double length;   ///< ...and this root of them does not.
  double mean;     ///< Zero unless the metric centres rows.
};

/// With s the dot product of two rows' entries, their score is about s·factorᵢ·factorⱼ less the
/// product of their mean terms, and no similarity exceeds that by more than offsetᵢ + offsetⱼ. A
/// distance δ counts as −δ²/2.
struct SparseTerms {
  double factor;
  double mean_term;
  double offset;
};

/// Consecutive rows in compressed form and in float64, scaled or ranked as the metric needs. Rows
/// that have no score are left out.
class SparseBlock {
 public:
  explicit SparseBlock(Metric metric) : metric_(metric) {}

  /// The memory for each entry: in its row, in its column, and on its way there.
  static constexpr Index bytes_per_entry = 48;

  /// Takes in rows in place of the last, and returns the numbers of those that have no score.
  /// Throws NotFinite. Without a context, the caller is a task.
  template <class T>
  std::vector<Index> read(Context* context, const Source<T>& source, Range range);
  void index_columns();
  /// Makes `order` ready.
  void sort_rows(bool absolute);

  Index count() const { return std::ssize(rows_); }
  const SparseRow& row(Index i) const { return rows_[i]; }
  const SparseTerms* terms() const { return terms_.data(); }
  /// Writes the entries of row i into a row of zeros.
  void expand(Index i, double* to) const {
    for (Index e = entries_.offsets[i]; e < entries_.offsets[i + 1]; ++e)
      to[entries_.columns[e]] = entries_.values[e];
  }

  /// The rows that have an entry in some column, in ascending order.
  using Column = std::span<const std::int32_t>;
  /// Adds row i's dot products with the rows of an indexed block, from `first` on, to `sums`. Lists
  /// the columns that it went through, and returns how many terms they had.
  Index add_products(Index i, const SparseBlock& indexed, Index first, double* sums,
                     std::vector<Column>& columns) const;

  /// Of row i and row j of another block, given the dot product of their entries. Either way round
  /// it has the same bits. `roundoff` is that of the type that it will be rounded to.
  double score(ScoreKind kind, Index i, const SparseBlock& other, Index j, double sum,
               double roundoff) const;
  /// The same if they share no column, but for a correlation that is within rounding of ±1.
  double disjoint_similarity(Index i, const SparseBlock& other, Index j) const;
  bool shares_column(Index i, const SparseBlock& other, Index j) const;

  /// The rows by falling similarity to one with this mean term, if they shared no column with it,
  /// and then by number. Empty if that is the order of their numbers.
  std::span<const std::int32_t> order(double mean_term) const;
  /// The first step of an order after `step` whose row could have another similarity.
  Index after_ties(std::span<const std::int32_t> order, Index step) const;

 private:
  bool add_row(Index number);
  Index place_of(Index column) const;
  template <class Visit>
  Index merge(Index i, const SparseBlock& other, Index j, Visit visit) const;
  std::pair<double, double> key_of(Index i) const;

  Metric metric_;
  SparseMatrix<double> entries_;
  std::vector<SparseRow> rows_;
  std::vector<SparseTerms> terms_;
  /// The columns that are in use, if most are not. Otherwise a column's place is its number.
  std::optional<std::vector<Index>> used_columns_;
  std::vector<Index> column_starts_;
  std::vector<std::int32_t> column_rows_;
  std::vector<double> column_values_;
  bool absolute_ = false;
  std::vector<std::int32_t> rising_;
  std::vector<std::int32_t> falling_;
};

/// Whether the rows are compared as sparse ones. If so, how many of each side a block may have.
template <class T>
std::optional<std::pair<Index, Index>> sparse_block_rows(Context& context, const Source<T>& x,
                                                         const Source<T>& y);

/// Offers the search every pair of two blocks that could enter the answer. They may be one object.
/// The right one is indexed and sorted, and the left one is sorted if its rows enter lists.
template <class T>
void compare_blocks(Search<T>& search, const SparseBlock& left, const SparseBlock& right);

/// The same for two sources, in blocks of so many rows. There is at least one pair.
template <class T>
void search_sparse(Search<T>& search, const Source<T>& x, const Source<T>& y,
                   std::pair<Index, Index> block_rows);

}  // namespace sketchmul
