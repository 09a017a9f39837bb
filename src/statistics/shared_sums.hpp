#pragma once

#include <span>
#include <vector>

#include "source/source.hpp"
#include "statistics/entry.hpp"

namespace sketchmul {

/// What one pass learns of the values that a column has.
struct ColumnSummary {
  Index count = 0;
  double centre = 0;  ///< Near their mean.
  int exponent = 0;   ///< (x − centre)·2^exponent is at most about 1.
  bool constant = false;
};

/// X alone, or X and Y. A NaN is a gap.
using Tables = std::span<const Source<double>* const>;

/// The rows that are read at a time. Their sums are made apart, and then added to the totals.
constexpr Index slab_rows = 1024;

/// The most additions that a number goes through, if this many rows are summed in that way.
inline Index additions_by_slabs(Index rows) {
  return std::min(rows, slab_rows) + ceil_div(rows, slab_rows);
}

/// For every column of X and every column of Y, the sums over the rows that the two share, from one
/// pass. With Z the centred values and 0 in the gaps, and M the 0/1 matrix of present values, those
/// are ZᵀZ, ZᵀM, (Z∘Z)ᵀM and MᵀM. Only the first is dense work: a column of M is either sparse or
/// all ones less something sparse.
class SharedSums {
 public:
  /// Throws DataError at an infinity.
  SharedSums(Context& context, Tables tables);

  const std::vector<ColumnSummary>& columns(std::size_t side) const { return sides_[side].columns; }
  /// With X alone, only for i ≤ j.
  PairSums of(Index i, Index j) const;
  Index additions() const { return additions_; }
  /// ZᵀZ, whose entries the caller may replace once it has their sums.
  Matrix<double>& products() { return products_; }

 private:
  struct Side {
    std::vector<ColumnSummary> columns;
    /// The row of the other side's `sums` that belongs to each column, or 0 if it has no gaps.
    std::vector<Index> slots;
    Index slot_count = 1;
    /// Σz, Σz² and the count for each column: in row 0 over all rows, and in a slot's row over the
    /// rows on that column's list.
    Matrix<double> sums;
  };
  struct Slab;

  void add_rows(Context& context, Tables tables);
  void prepare(Context& context, const Side& side, Slab& slab) const;
  static void add_listed(Context& context, const Slab& slab, const Slab& lists, const Side& other,
                         Side& side);
  /// A column's list holds its gaps, or else its present rows if those are fewer.
  bool lists_gaps(const ColumnSummary& column) const { return 2 * column.count >= rows_; }
  Moments moments(const Side& side, Index i, const Side& other, Index j, double& count) const;

  Index rows_;
  Index additions_;
  std::vector<Side> sides_;
  Matrix<double> products_;
};

}  // namespace sketchmul
