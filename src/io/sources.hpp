#pragma once

#include <array>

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

/// Collects the entries of a new sparse matrix in spools.
class Triplets {
 public:
  Triplets(const Request& request, bool float32)
      : float32_(float32), spools_{request.spool(3), request.spool(3), request.spool(3)} {}
  void add(Index row, Index column, double value);
  SparseArrays finish(Index rows, Index cols);

 private:
  void flush();

  bool float32_;
  std::vector<Index> rows_;
  std::vector<Index> columns_;
  std::vector<double> values_;
  std::array<std::shared_ptr<Storage>, 3> spools_;
};

}  // namespace sketchmul::io
