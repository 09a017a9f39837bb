#pragma once

#include "search/query.hpp"

namespace sketchmul {

/// At most a patch's side of rows, as the kernels take them.
template <class T>
struct RowBatch {
  RowList<T> list() const { return {rows, squares, count}; }
  /// Borrows a row of another batch.
  void add(const RowBatch& from, Index i) {
    rows[count] = from.rows[i];
    squares[count] = from.squares[i];
    numbers[count++] = from.numbers[i];
  }

  const T* rows[patch_side];
  T squares[patch_side] = {};
  Index numbers[patch_side];
  Index count = 0;
  Tile<T> converted;  ///< Holds the rows, if they are made on demand.
};

/// Which rows are held as copies, of those that cannot be scored where they lie. The others are
/// converted each time that they are needed, which takes an array with contiguous rows.
enum class Copies { all, unless_narrow, only_ranks };

/// Some rows of a source, in any order, ready to be scored: contiguous, of type T, and ranked or
/// centred as the metric needs. A *place* is a position in that order.
template <class T>
class DenseRows {
 public:
  /// Rows that have no score are left out, unless it `keeps_all`.
  DenseRows(const Source<T>& source, Metric metric, Copies copies, bool keeps_all = false);

  /// The memory for each row's copy, if it gets one.
  Index copied_bytes() const { return way_ == Way::copied ? width() * Index{sizeof(T)} : 0; }
  const Source<T>& source() const { return *source_; }
  Index width() const { return source_->width(); }
  Index count() const { return std::ssize(numbers_); }
  /// In the whole matrix.
  Index number(Index place) const { return numbers_[place]; }

  /// Takes in consecutive rows in place of the last, and returns the numbers of those that have no
  /// score. An angle throws NotFinite here, and other metrics learn of a NaN or an infinity from
  /// their scores. Without a context, the caller is a task.
  std::vector<Index> read(Context* context, Range range);
  /// Keeps the rows at these places, in this order.
  void select(std::span<const Index> places);

  void fetch(std::span<const Index> places, RowBatch<T>& batch) const;
  void fetch(Range places, RowBatch<T>& batch) const;

 private:
  enum class Way { in_place, copied, on_demand };

  void copy_rows(Context* context, Range range);
  void find_squares(Context* context);
  void transform(MatrixView<const T> from, MatrixView<T> to) const;

  const Source<T>* source_;
  Metric metric_;
  bool keeps_all_;
  Way way_ = Way::copied;
  Index first_ = 0;           ///< The number of the first row that was read.
  MatrixView<const T> view_;  ///< The rows in the order of their numbers, unless on demand.
  Matrix<T> copies_;
  Tile<T> scratch_;
  std::vector<Index> numbers_;
  std::vector<T> squares_;  ///< Only for an angle.
};

/// One row at random from each of `count` equal stretches, in ascending order.
std::vector<Index> spread_rows(Index rows, Index count, std::uint64_t seed, std::uint64_t stream);

/// Some rows of a source, held in memory as a source of their own. Sparse rows stay sparse.
template <class T>
std::unique_ptr<Source<T>> take_rows(Context& context, const Source<T>& source,
                                     std::span<const Index> rows);

/// How many rows `take_rows` may hold within a share of the source's workspace, and at least one.
template <class T>
Index rows_that_fit(const Source<T>& source, double share);

/// Takes so many rows, or as many as fit that share, from all over the source.
template <class T>
std::unique_ptr<Source<T>> sample_rows(Context& context, const Source<T>& source, Index count,
                                       double share, std::uint64_t seed = 0,
                                       std::uint64_t stream = 0) {
  count = std::min(count, rows_that_fit(source, share));
  return take_rows(context, source, spread_rows(source.terms(), count, seed, stream));
}

}  // namespace sketchmul
