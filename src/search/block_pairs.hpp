#pragma once

#include "search/query.hpp"
#include "source/finite.hpp"

namespace sketchmul {

/// Which sides of a comparison a block will be on.
struct BlockSides {
  bool left;
  bool right;
};

/// Calls compare(left, right) until every pair of rows has been in one such call, with no more than
/// two blocks held at once. load(source, range, sides) makes a block. Without Y, each block first
/// meets itself, as the same object on both sides, and then those before it.
template <class T, class Load, class Compare>
void for_each_block_pair(Search<T>& search, Index x_step, Index y_step, Load load,
                         Compare compare) {
  const Range xs{0, search.x.terms()};
  const Range ys{0, search.y.terms()};
  if (xs.count > x_step || ys.count > y_step) {
    // Or a NaN in the last block would show only at the end.
    require_finite(search.context, search.x);
    if (!search.alone()) require_finite(search.context, search.y);
  }
  double done = 0;
  const auto loaded = [&](const Source<T>& source, Range rows, BlockSides sides) {
    search.context.stage("comparing", done, done);
    return load(source, rows, sides);
  };
  const auto compared = [&](const auto& left, const auto& right, double pairs) {
    const double from = std::exchange(done, done + pairs / search.pairs());
    search.context.stage("comparing", from, done);
    compare(left, right);
  };
  for (Index j = 0; j < ys.pieces(y_step); ++j) {
    const Range cols = ys.piece(j, y_step);
    const auto right = loaded(search.y, cols, {search.alone(), true});
    if (search.alone()) compared(right, right, count_pairs(cols.count, cols.count, true));
    for (Index i = 0; i < (search.alone() ? j : xs.pieces(x_step)); ++i) {
      const Range rows = xs.piece(i, x_step);
      compared(loaded(search.x, rows, {true, false}), right,
               count_pairs(rows.count, cols.count, false));
    }
  }
}

}  // namespace sketchmul
