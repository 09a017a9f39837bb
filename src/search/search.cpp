#include "sketchmul/search.hpp"

#include <array>

#include "core/names.hpp"
#include "search/dense_search.hpp"
#include "search/run.hpp"
#include "search/sparse_search.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 5> metric_names{"cosine", "dot", "euclidean", "correlation",
                                                       "spearman"};

/// `other` is null for X against itself.
template <class T, class Options>
auto search_operands(const Operand<T>& rows, const Operand<T>* other, const Options& options) {
  Context context(options.threads, options.progress);
  const auto x = make_source(rows, {"X"});
  const auto own_y = other != nullptr ? make_source(*other, {"Y"}) : nullptr;
  const Source<T>& y = own_y ? *own_y : *x;
  check_columns(x->width(), y.width());
  const SearchShape shape = SearchShape::of(*x, y);
  Search<T> search(context, shape, query_for(options, shape));
  if constexpr (std::is_same_v<Options, PairsOptions>) {
    return without_overflow(find_pairs(search, *x, y), options.metric);
  } else if constexpr (std::is_same_v<Options, NeighborsOptions>) {
    run_search(search, *x, y);
    return without_overflow(search.read_neighbors(), options.metric);
  } else {
    run_search(search, *x, y);
    return Groups{search.components.labels(), search.finish_report()};
  }
}

}  // namespace

template <class T>
void run_search(Search<T>& search, const Source<T>& x, const Source<T>& y) {
  if (SearchShape::of(x, y).pairs() == 0) return require_finite(search.context, x, y);
  try {
    const auto block_rows = sparse_block_rows(search.context, x, y);
    block_rows ? search_sparse(search, x, y, *block_rows) : search_dense(search, x, y);
  } catch (const NotFinite&) {
    require_finite(search.context, x, y);
    throw;
  }
}

SKETCHMUL_INSTANTIATE(run_search);

std::string_view to_string(Metric metric) {
  return metric_names.at(static_cast<std::size_t>(metric));
}

Metric parse_metric(std::string_view name) {
  return parse_name<Metric>(metric_names, name, "metric");
}

Neighbors<float> neighbors(const Operand<float>& x, const NeighborsOptions& options) {
  return search_operands<float>(x, nullptr, options);
}

Neighbors<double> neighbors(const Operand<double>& x, const NeighborsOptions& options) {
  return search_operands<double>(x, nullptr, options);
}

Neighbors<float> neighbors(const Operand<float>& x, const Operand<float>& y,
                           const NeighborsOptions& options) {
  return search_operands<float>(x, &y, options);
}

Neighbors<double> neighbors(const Operand<double>& x, const Operand<double>& y,
                            const NeighborsOptions& options) {
  return search_operands<double>(x, &y, options);
}

Pairs<float> pairs(const Operand<float>& x, const PairsOptions& options) {
  return search_operands<float>(x, nullptr, options);
}

Pairs<double> pairs(const Operand<double>& x, const PairsOptions& options) {
  return search_operands<double>(x, nullptr, options);
}

Pairs<float> pairs(const Operand<float>& x, const Operand<float>& y, const PairsOptions& options) {
  return search_operands<float>(x, &y, options);
}

Pairs<double> pairs(const Operand<double>& x, const Operand<double>& y,
                    const PairsOptions& options) {
  return search_operands<double>(x, &y, options);
}

Groups groups(const Operand<float>& x, const GroupsOptions& options) {
  return search_operands<float>(x, nullptr, options);
}

Groups groups(const Operand<double>& x, const GroupsOptions& options) {
  return search_operands<double>(x, nullptr, options);
}

}  // namespace sketchmul
