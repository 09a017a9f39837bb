#include "sketchmul/search.hpp"

#include <array>

#include "core/names.hpp"
#include "search/answer.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 5> metric_names{"cosine", "dot", "euclidean", "correlation",
                                                       "spearman"};

/// `y` is null for X against itself.
template <class T, class Options>
auto search_operands(const Operand<T>& x, const Operand<T>* y, const Options& options) {
  Context context(options.threads, options.progress);
  const auto left = make_source(x, {"X"});
  const auto other = y != nullptr ? make_source(*y, {"Y"}) : nullptr;
  const Source<T>& right = other ? *other : *left;
  const Query query =
      query_for(options, {left->terms(), left->width(), right.terms(), right.width(), !other});
  if constexpr (std::is_same_v<Options, NeighborsOptions>) {
    return find_neighbors(context, *left, right, query);
  } else {
    return find_pairs(context, *left, right, query);
  }
}

}  // namespace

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

}  // namespace sketchmul
