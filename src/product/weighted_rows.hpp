#pragma once

#include "product/request.hpp"
#include "steps/problem.hpp"

namespace sketchmul {

inline bool is_weighted(const Options& options) {
  return options.weights || options.fweights || options.aweights;
}

/// Turns a Gram matrix, covariance or correlation of weighted rows into a plain product, by putting
/// views that centre, scale and weigh in the place of a problem's sources. It owns those views.
template <class T>
class WeightedRows {
 public:
  /// The problem has nothing but its sources yet. Throws ArgumentError or ShapeError for weights
  /// that the operation cannot use.
  WeightedRows(Call& call, const Request<T>& request, Problem<T>& problem);

 private:
  std::vector<double> roots_;
  std::vector<std::unique_ptr<Source<T>>> views_;
};

}  // namespace sketchmul
