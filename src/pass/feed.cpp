#include "pass/feed.hpp"

#include "kernels/blas.hpp"
#include "kernels/load.hpp"

namespace sketchmul {
namespace {

/// Piece i fills the first counts[i] of its `size` rows. Moves the last rows into the gaps.
template <class T>
Index close_gaps(Panel<T> panel, std::vector<Index>& counts, Index size) {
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

}  // namespace

template <class T>
TermFeed<T> feed_of(const Context& context, const Source<T>& left, const Source<T>* right) {
  const Source<T>& other = right != nullptr ? *right : left;
  TermFeed<T> feed{{left.terms(), left.width(), other.width(), right == nullptr}};
  if (left.dense() && other.dense() && blas_compatible(*left.dense()) &&
      blas_compatible(*other.dense())) {
    feed.in_place = {*left.dense(), *other.dense()};
    return feed;
  }
  const auto scratch = std::make_shared<std::vector<Tile<T>>>(context.threads());
  feed.load = [&left, right, scratch](Range terms, Panel<T> to, int worker) {
    load<T>(left.read(terms, (*scratch)[worker]), to.left);
    if (right != nullptr) load<T>(right->read(terms, (*scratch)[worker]), to.right);
    return terms.count;
  };
  return feed;
}

template <class T>
Index load_panel(Context& context, const TermFeed<T>& feed, Range terms, Panel<T> to,
                 int lone_worker) {
  if (terms.count == 0) return 0;
  const Index size = terms_per_block<T>(feed.shape.term_width(), Index{256} << 10U);
  std::vector<Index> counts(terms.pieces(size));
  context.for_each(std::ssize(counts), [&](Index task, int worker) {
    const Range piece = terms.piece(task, size);
    counts[task] = feed.load(piece, to.rows({task * size, piece.count}), lone_worker + worker);
  });
  return close_gaps(to, counts, size);
}

template TermFeed<float> feed_of(const Context&, const Source<float>&, const Source<float>*);
template TermFeed<double> feed_of(const Context&, const Source<double>&, const Source<double>*);
template Index load_panel(Context&, const TermFeed<float>&, Range, Panel<float>, int);
template Index load_panel(Context&, const TermFeed<double>&, Range, Panel<double>, int);

}  // namespace sketchmul
