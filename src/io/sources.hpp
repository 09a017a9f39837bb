#pragma once

#include "io/reader.hpp"
#include "source/source.hpp"

// Sources that hold only the block that is asked for. Terms are rows, or columns if `by_columns`.
// They watch their file: if it changes, the next loop of a Context to end throws IoError.
namespace sketchmul::io {

/// If the terms lie across the stored lines, an array of at most `memory` bytes is read whole.
template <class T>
std::unique_ptr<Source<T>> stream_dense(Context& context, const Array& array, bool by_columns,
                                        Index memory, SourceName name);

/// Unless the entries are already grouped by term, they are first sorted into a spool, in at most
/// about `memory` bytes.
template <class T>
std::unique_ptr<Source<T>> stream_sparse(Context& context, const SparseArrays& arrays,
                                         bool by_columns, Index memory, SourceName name);

/// What check_structure does, a block at a time.
void check_stored_structure(Context& context, const SparseArrays& arrays);

/// Calls visit(row, column, value) for each stored entry, in order.
void for_each_entry(Context& context, const SparseArrays& arrays,
                    const std::function<void(Index, Index, double)>& visit);

/// For booleans. True and true is true, where numbers that are stored twice add up.
SparseArrays without_repeats(const SparseArrays& arrays, const Request& request);

/// Collects the entries of a new sparse matrix in spools. Its shape is at most `largest` each way.
class Triplets {
 public:
  Triplets(const Request& request, bool float32, Index largest = Stream::unbounded)
      : rows_(request.spool(3), std::in_range<std::int32_t>(largest)),
        columns_(request.spool(3), std::in_range<std::int32_t>(largest)),
        values_(request.spool(3), float32) {}

  void add(Index row, Index column, double value);
  void add_all(const std::vector<Index>& rows, const std::vector<Index>& columns,
               const std::vector<double>& values);
  SparseArrays finish(Index rows, Index cols);

 private:
  Growing<Index> rows_;
  Growing<Index> columns_;
  Growing<double> values_;
  std::tuple<std::vector<Index>, std::vector<Index>, std::vector<double>> waiting_;
};

}  // namespace sketchmul::io
