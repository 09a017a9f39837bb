#pragma once

#include "core/context.hpp"
#include "kernels/load.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// Calls visit(task's terms, their view, worker) for blocks of `block` terms, in parallel.
template <class T, class Visit>
void for_each_block(Context& context, const Source<T>& source, Range terms, Index block,
                    Visit visit) {
  PerWorker<Tile<T>> scratch(context, [] { return Tile<T>(); });
  context.for_each(terms.pieces(block), [&](Index task, int worker) {
    const Range piece = terms.piece(task, block);
    visit(piece, source.read(piece, scratch[worker]), worker);
  });
}

/// Copies some terms in parallel, each column to the start of a row of `to`.
template <class T>
void load_columns(Context& context, const Source<T>& source, Range terms, MatrixView<T> to) {
  for_each_block(context, source, terms, terms_per_block<T>(source.width()),
                 [&](Range piece, MatrixView<const T> rows, int /*worker*/) {
                   load<T>(rows.transposed(),
                           to.block(0, piece.first - terms.first, rows.cols, rows.rows));
                 });
}

/// Presents runs of terms with contiguous rows, for work that all threads share. They are borrowed
/// if the source lies in memory that way, and otherwise loaded in parallel.
template <class T>
class SlabReader {
 public:
  explicit SlabReader(const Source<T>& source) : source_(source) {}

  /// How many terms to read at once, if each slab is followed by a sweep over `result_rows` rows.
  Index preferred_terms(Index result_rows) const {
    if (borrows()) return std::max<Index>(source_.terms(), 1);
    const Index row_bytes = std::max<Index>(source_.width(), 1) * static_cast<Index>(sizeof(T));
    return std::max({Index{1}, result_rows, (Index{32} << 20U) / row_bytes});
  }

  /// The view lasts until the next call.
  MatrixView<const T> read(Context& context, Range terms) {
    if (borrows()) return source_.dense()->row_range(terms.first, terms.count);
    slab_.reserve(terms.count, source_.width());
    for_each_block(context, source_, terms, terms_per_block<T>(source_.width()),
                   [&](Range piece, MatrixView<const T> rows, int /*worker*/) {
                     load<T>(rows, slab_.view().row_range(piece.first - terms.first, piece.count));
                   });
    return slab_.top(terms.count);
  }

 private:
  bool borrows() const { return source_.dense() && source_.dense()->col_stride == 1; }

  const Source<T>& source_;
  Tile<T> slab_;
};

}  // namespace sketchmul
