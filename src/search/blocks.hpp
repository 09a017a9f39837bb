#pragma once

#include <numeric>

#include "search/query.hpp"
#include "source/finite.hpp"

// The order in which blocks of rows meet, whether they are dense or sparse.
namespace sketchmul {

/// Which sides of a comparison a block will be on.
struct BlockSides {
  bool left;
  bool right;
};

/// Calls visit(piece, worker) for the pieces of a range: in tasks if there is a context, and
/// otherwise as worker 0, for a caller that is a task itself.
template <class Visit>
void for_each_piece(Context* context, Range all, Index step, Visit visit) {
  const auto task = [&](Index piece, int worker) { visit(all.piece(piece, step), worker); };
  if (context != nullptr) return context->for_each(all.pieces(step), task);
  for (Index piece = 0; piece < all.pieces(step); ++piece) task(piece, 0);
}

/// 0 to count − 1, in an order that is spread over the whole range from its start. In sorted input
/// each row would otherwise beat all before it.
inline std::vector<Index> scattered_order(Index count) {
  auto stride = static_cast<Index>(0.618 * static_cast<double>(count));
  while (std::gcd(stride, count) > 1) ++stride;
  std::vector<Index> order(count);
  for (Index i = 1; i < count; ++i) order[i] = (order[i - 1] + stride) % count;
  return order;
}

/// Names the first value of X or Y that is not finite, if there is one.
template <class T>
void require_finite(Context& context, const Source<T>& x, const Source<T>& y) {
  require_finite(context, x);
  if (&x != &y) require_finite(context, y);
}

/// Calls compare(left, right) until every pair of rows has been in one such call, with no more than
/// two blocks held at once. load(source, range, sides) makes a block. If Y is X, each block first
/// meets itself, as the same object on both sides, and then those before it.
template <class T, class Load, class Compare>
void for_each_block_pair(Context& context, const Source<T>& x, Index x_step, const Source<T>& y,
                         Index y_step, Load load, Compare compare) {
  const bool alone = &x == &y;
  const Range xs{0, x.terms()};
  const Range ys{0, y.terms()};
  // Or a NaN in the last block would show only at the end.
  if (xs.count > x_step || ys.count > y_step) require_finite(context, x, y);
  const double pairs = std::max(SearchShape{xs, ys, alone}.pairs(), 1.0);
  double done = 0;
  const auto loaded = [&](const Source<T>& source, Range rows, BlockSides sides) {
    context.stage("comparing", done, done);
    return load(source, rows, sides);
  };
  const auto compared = [&](const auto& left, const auto& right, const SearchShape& part) {
    const double from = std::exchange(done, done + part.pairs() / pairs);
    context.stage("comparing", from, done);
    compare(left, right);
  };
  // The blocks of the shorter side are made once, and those of the other once for each of them.
  const bool holds_x = xs.count < ys.count;
  const auto [held_rows, step] = holds_x ? std::pair(xs, x_step) : std::pair(ys, y_step);
  const auto [other_rows, other_step] = holds_x ? std::pair(ys, y_step) : std::pair(xs, x_step);
  for (Index i = 0; i < held_rows.pieces(step); ++i) {
    const Range own = held_rows.piece(i, step);
    const auto held = loaded(holds_x ? x : y, own, {holds_x || alone, !holds_x});
    if (alone) compared(held, held, {own, own, true});
    for (Index j = 0; j < (alone ? i : other_rows.pieces(other_step)); ++j) {
      const Range rows = other_rows.piece(j, other_step);
      const auto other = loaded(holds_x ? y : x, rows, {!holds_x, holds_x});
      compared(holds_x ? held : other, holds_x ? other : held, {own, rows});
    }
  }
}

}  // namespace sketchmul
