#pragma once

#include <functional>

#include "core/context.hpp"
#include "pass/source.hpp"
#include "pass/tiling.hpp"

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
  operator Panel<const T>() const { return {left, right}; }
};

/// Where the terms of a product come from.
template <class T>
struct TermFeed {
  ProductShape shape;
  /// Writes those of the given terms that count to the top of a padded panel, and returns how many.
  std::function<Index(Range terms, Panel<T> to, int worker)> load = {};
  /// Without `load`, all the terms, where they lie.
  Panel<const T> in_place = {};
};

/// The terms of leftᵀ·right, or of leftᵀ·left if `right` is null. The sources must outlive the
/// feed.
template <class T>
TermFeed<T> feed_of(const Context& context, const Source<T>& left, const Source<T>* right);

/// `feed.load`, shared among the threads. A context of one thread calls it `lone_worker`.
template <class T>
Index load_panel(Context& context, const TermFeed<T>& feed, Range terms, Panel<T> to,
                 int lone_worker = 0);

}  // namespace sketchmul
