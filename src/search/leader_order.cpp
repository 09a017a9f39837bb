#include "search/leader_order.hpp"

#include <array>
#include <boost/sort/pdqsort/pdqsort.hpp>
#include <cmath>
#include <numeric>

namespace sketchmul {
namespace {

/// So many fit in the second-level cache twice.
constexpr Index longest_sort = Index{1} << 14U;
constexpr Index pivot_sample = 15;

constexpr auto by_merit = [](const auto& a, const auto& b) { return a.beats(b); };

/// Moves those that beat the pivot to the front, and returns how many they are.
template <class T>
Index partition_leaders(std::span<Leader<T>> leaders, const Leader<T> pivot) {
  Leader<T>* front = leaders.data();
  for (Leader<T>& at : leaders) {
    const Leader<T> leader = at;
    at = *front;
    *front = leader;
    if (leader.merit == pivot.merit) [[unlikely]] {
      front += leader.number < pivot.number ? 1 : 0;
    } else {
      front += leader.merit > pivot.merit ? 1 : 0;
    }
  }
  return front - leaders.data();
}

}  // namespace

template <class T>
void select_leader(std::span<Leader<T>> leaders, Index place) {
  // The limit leaves an unlucky order to the library, which has a guard against those.
  for (int round = 0; round < 24 && std::ssize(leaders) > 3 * pivot_sample; ++round) {
    const Index size = std::ssize(leaders);
    std::array<Leader<T>, pivot_sample> sample;
    for (Index i = 0; i < pivot_sample; ++i)
      sample[i] = leaders[(2 * i + 1) * size / (2 * pivot_sample)];
    // A little toward the middle, so that the place is likely to end in the shorter part.
    const auto pivot = sample.begin() + 2 + (pivot_sample - 4) * place / size;
    std::nth_element(sample.begin(), pivot, sample.end(), by_merit);
    const Index front = partition_leaders(leaders, *pivot);
    leaders = place < front ? leaders.first(front) : leaders.subspan(front);
    if (place >= front) place -= front;
  }
  std::nth_element(leaders.begin(), leaders.begin() + place, leaders.end(), by_merit);
}

// Deals the leaders into buckets of equal ranges of merit, most of which get one or none.
template <class T>
void sort_leaders(std::span<Leader<T>> leaders) {
  if (leaders.empty()) return;
  T best = leaders[0].merit;
  T worst = best;
  for (const Leader<T>& leader : leaders) {
    best = std::max(best, leader.merit);
    worst = std::min(worst, leader.merit);
  }
  const Index buckets = 4 * std::ssize(leaders);
  const double scale = static_cast<double>(buckets - 1) / (double{best} - worst);
  if (!(scale > 0 && std::isfinite(scale)) || std::ssize(leaders) > longest_sort) {
    return boost::sort::pdqsort_branchless(leaders.begin(), leaders.end(), by_merit);
  }
  const auto bucket = [&](const Leader<T>& leader) {
    return static_cast<Index>((double{best} - leader.merit) * scale);
  };
  const std::vector<Leader<T>> unsorted(leaders.begin(), leaders.end());
  std::vector<std::uint16_t> ends(buckets + 1);
  std::uint16_t fullest = 0;
  for (const Leader<T>& leader : unsorted) fullest = std::max(fullest, ++ends[bucket(leader) + 1]);
  if (fullest > 64)
    return boost::sort::pdqsort_branchless(leaders.begin(), leaders.end(), by_merit);
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  for (const Leader<T>& leader : unsorted) leaders[ends[bucket(leader)]++] = leader;
  for (auto next = leaders.begin() + 1; next != leaders.end(); ++next) {
    for (auto at = next; at != leaders.begin() && at->beats(at[-1]); --at)
      std::iter_swap(at, at - 1);
  }
}

// Splits at medians until the parts are short, so that threads share the work and can be stopped.
template <class T>
void sort_leaders(Context& context, std::span<Leader<T>> leaders) {
  const Index count = std::ssize(leaders);
  for (Index parts = 1;; parts *= 2) {
    const bool last = ceil_div(count, parts) <= longest_sort;
    context.for_each(parts, [&](Index part, int /*worker*/) {
      const auto at = [&](Index half) { return count * half / (2 * parts); };
      const auto own = leaders.subspan(at(2 * part), at(2 * part + 2) - at(2 * part));
      last ? sort_leaders(own) : select_leader(own, at(2 * part + 1) - at(2 * part));
    });
    if (last) return;
  }
}

template void select_leader(std::span<Leader<float>>, Index);
template void select_leader(std::span<Leader<double>>, Index);
template void sort_leaders(std::span<Leader<float>>);
template void sort_leaders(std::span<Leader<double>>);
template void sort_leaders(Context&, std::span<Leader<float>>);
template void sort_leaders(Context&, std::span<Leader<double>>);

}  // namespace sketchmul
