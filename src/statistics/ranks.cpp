#include "statistics/ranks.hpp"

#include <boost/sort/pdqsort/pdqsort.hpp>
#include <cmath>

namespace sketchmul {

bool Ranker::rank(std::span<double> values) {
  sorted_.resize(values.size());
  Index count = 0;
  for (Index k = 0; k < std::ssize(values); ++k) {
    sorted_[count] = {values[k], k};
    count += std::isnan(values[k]) ? 0 : 1;
  }
  if (count == 0) return true;
  boost::sort::pdqsort_branchless(
      sorted_.begin(), sorted_.begin() + count,
      [](const Placed& a, const Placed& b) { return a.value < b.value; });
  for (Index first = 0, end = 0; first < count; first = end) {
    while (end < count && sorted_[end].value == sorted_[first].value) ++end;
    const double average = static_cast<double>(first + 1 + end) / 2;
    for (Index k = first; k < end; ++k) values[sorted_[k].place] = average;
  }
  return std::isfinite(sorted_.front().value) && std::isfinite(sorted_[count - 1].value);
}

}  // namespace sketchmul
