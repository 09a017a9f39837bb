#pragma once

#include <functional>

#include "core/context.hpp"
#include "engine/tiling.hpp"
#include "kernels/blas.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// Consecutive terms: row k of `left` times row k of `right`. In a symmetric product they are the
/// same view.
template <class T>
struct Panel {
  MatrixView<T> left;
  MatrixView<T> right;

  Panel rows(Range range) const {
    return {left.row_range(range.first, range.count), right.row_range(range.first, range.count)};
  }
  /// The factors of one tile of the result.
  Panel columns(const ResultTile& tile) const {
    return {left.block(0, tile.rows.first, left.rows, tile.rows.count),
            right.block(0, tile.cols.first, right.rows, tile.cols.count)};
  }
  MatrixView<T> side(std::size_t number) const { return number == 0 ? left : right; }
  operator Panel<const T>() const { return {left, right}; }
};

/// Where the terms of a product come from.
template <class T>
struct PanelLoader {
  ProductShape shape;
  /// Writes those of the given terms that count to the top of a padded panel, and returns how many.
  std::function<Index(Range terms, Panel<T> to, int worker)> load = {};
  /// Without `load`, all the terms, where they lie.
  Panel<const T> in_place = {};
};

/// The terms of leftᵀ·right, or of leftᵀ·left if `right` is null: in place if BLAS could read them
/// there, unless it `must_load`. The sources must outlive the loader.
template <class T>
PanelLoader<T> loader_of(const Context& context, const Source<T>& left, const Source<T>* right,
                         bool must_load = false) {
  const Source<T>& other = right != nullptr ? *right : left;
  const ProductShape shape{left.terms(), left.width(), other.width(), right == nullptr};
  if (!must_load && left.dense() && other.dense() && blas_compatible(*left.dense()) &&
      blas_compatible(*other.dense()))
    return {shape, {}, {*left.dense(), *other.dense()}};
  const auto scratch = std::make_shared<std::vector<Tile<T>>>(context.threads());
  return {shape, [&left, right, scratch](Range terms, Panel<T> to, int worker) {
            load<T>(left.read(terms, (*scratch)[worker]), to.left);
            if (right != nullptr) load<T>(right->read(terms, (*scratch)[worker]), to.right);
            return terms.count;
          }};
}

/// Piece i fills the first counts[i] of its `size` rows. Moves the last rows into the gaps, and
/// returns how many there are in all.
template <class T>
Index close_gaps(Panel<T> panel, std::vector<Index> counts, Index size) {
  Index open = 0;
  Index last = std::ssize(counts) - 1;
  while (open < last) {
    if (counts[open] == size) {
      ++open;
    } else if (counts[last] == 0) {
      --last;
    } else {
      const Index from = last * size + --counts[last];
      const Index to = open * size + counts[open]++;
      std::copy_n(panel.left.row(from), panel.left.cols, panel.left.row(to));
      if (panel.right.data == panel.left.data) continue;
      std::copy_n(panel.right.row(from), panel.right.cols, panel.right.row(to));
    }
  }
  return open * size + counts[open];
}

/// `loader.load`, shared among the threads.
template <class T>
Index load_panel(Context& context, const PanelLoader<T>& loader, Range terms, Panel<T> to) {
  if (terms.count == 0) return 0;
  const Index size = terms_per_block<T>(loader.shape.term_width(), Index{256} << 10U);
  std::vector<Index> counts(terms.pieces(size));
  context.for_each(std::ssize(counts), [&](Index task, int worker) {
    const Range piece = terms.piece(task, size);
    counts[task] = loader.load(piece, to.rows({task * size, piece.count}), worker);
  });
  return close_gaps(to, std::move(counts), size);
}

}  // namespace sketchmul
