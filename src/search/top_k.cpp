#include "search/top_k.hpp"

#include <array>
#include <bit>
#include <boost/sort/pdqsort/pdqsort.hpp>
#include <limits>

namespace sketchmul {
namespace {

/// Shorter lists are kept in order. Longer ones gather offers, and are cut back when half as many
/// again have come.
constexpr Index longest_ordered_list = 32;
/// A lone list may be allowed far more than it will get, so it grows from this.
constexpr Index first_lone_capacity = 4096;
/// A longer list is sorted in parts, so that threads share the work and can be stopped.
constexpr Index longest_sort = Index{1} << 16U;

constexpr auto better = [](const auto& a, const auto& b) { return a.beats(b); };

/// std::nth_element, whose time goes in mispredicted branches, after some partitions that have
/// none.
template <class T>
void select_place(std::span<Candidate<T>> list, Index place) {
  constexpr Index short_list = 8;
  constexpr int most_partitions = 16;  // So bad pivots cost little.
  Index first = 0;
  Index end = std::ssize(list);
  for (int round = 0; round < most_partitions && end - first > short_list; ++round) {
    std::array three{list[first], list[(first + end) / 2], list[end - 1]};
    if (three[1].beats(three[0])) std::swap(three[0], three[1]);
    const Candidate<T> pivot = std::clamp(three[2], three[0], three[1], better);
    Index middle = first;
    for (Index i = first; i < end; ++i) {
      const bool wins = list[i].beats(pivot);
      // Field by field, since a load that spans two recent stores has to wait for them.
      std::swap(list[i].similarity, list[middle].similarity);
      std::swap(list[i].number, list[middle].number);
      middle += wins ? 1 : 0;
    }
    (place < middle ? end : first) = middle;
  }
  std::nth_element(list.begin() + first, list.begin() + place, list.begin() + end, better);
}

template <class T>
void sort_list(std::span<Candidate<T>> list) {
  boost::sort::pdqsort_branchless(list.begin(), list.end(), better);
}

}  // namespace

template <class T>
TopK<T>::TopK(Index lists, Index k, std::optional<T> threshold)
    : k_(k),
      capacity_(k <= longest_ordered_list ? k : k + k / 2),
      fixed_threshold_(threshold.has_value()),
      entries_(lists, lists == 1 ? std::min(capacity_, first_lone_capacity) : capacity_),
      sizes_(lists),
      lasts_(lists) {
  for (Last& last : lasts_) {
    last.similarity.store(threshold.value_or(-std::numeric_limits<T>::infinity()),
                          std::memory_order_relaxed);
    last.number.store(std::numeric_limits<Index>::max(), std::memory_order_relaxed);
  }
}

template <class T>
T TopK<T>::threshold_from(Index list, Index number) const {
  // The number is at least as new as the similarity. If it is newer, that has lost its ties anyway.
  const T last = lasts_[list].similarity.load(std::memory_order_acquire);
  if (number < lasts_[list].number.load(std::memory_order_relaxed) ||
      last > std::numeric_limits<T>::max())
    return last;
  // The next number up, as std::nextafter gives it, but without a call.
  using Bits = std::conditional_t<sizeof(T) == sizeof(float), std::int32_t, std::int64_t>;
  return std::bit_cast<T>(std::bit_cast<Bits>(last + T{0}) + (last < 0 ? -1 : 1));
}

template <class T>
void TopK<T>::take(Index list, std::span<const Candidate<T>> candidates) {
  if (fixed_threshold_) admitted_ += std::ssize(candidates);
  const std::lock_guard lock(lasts_[list]);
  k_ <= longest_ordered_list ? insert(list, candidates) : append(list, candidates);
}

template <class T>
void TopK<T>::insert(Index list, std::span<const Candidate<T>> candidates) {
  Candidate<T>* const first = &entries_(list, 0);
  Index size = sizes_[list];
  for (const Candidate<T> candidate : candidates) {
    if (size == k_ && !candidate.beats(first[size - 1])) continue;
    size = std::min(size + 1, k_);
    Candidate<T>* at = first + size - 1;
    for (; at != first && candidate.beats(at[-1]); --at) *at = at[-1];
    *at = candidate;
  }
  sizes_[list] = size;
  if (size == k_) raise_threshold(list);
}

/// What no longer deserves a place goes at the next cut.
template <class T>
void TopK<T>::append(Index list, std::span<const Candidate<T>> candidates) {
  Index& size = sizes_[list];
  while (!candidates.empty()) {
    if (size == entries_.cols()) {  // Only a lone list starts short.
      Matrix<Candidate<T>> longer(1, 3 * size > capacity_ ? capacity_ : 2 * size);
      std::copy_n(entries_.data(), size, longer.data());
      entries_ = std::move(longer);
    }
    const Index count = std::min(std::ssize(candidates), entries_.cols() - size);
    std::copy_n(candidates.data(), count, &entries_(list, size));
    candidates = candidates.subspan(count);
    size += count;
    if (size == capacity_) cut(list);
  }
}

/// Leaves the best of the list, with the worst of those last.
template <class T>
void TopK<T>::cut(Index list) {
  select_place(this->list(list), k_ - 1);
  sizes_[list] = k_;
  raise_threshold(list);
}

template <class T>
void TopK<T>::raise_threshold(Index list) {
  if (fixed_threshold_) return;
  lasts_[list].number.store(entries_(list, k_ - 1).number, std::memory_order_relaxed);
  lasts_[list].similarity.store(entries_(list, k_ - 1).similarity, std::memory_order_release);
}

template <class T>
T TopK<T>::upper_quartile() {
  select_place(list(0), sizes_[0] / 4);
  return entries_(0, sizes_[0] / 4).similarity;
}

template <class T>
void TopK<T>::finish(Context& context) {
  if (k_ <= longest_ordered_list) return;
  context.stage("sorting");
  for_each_row(context, lists(), k_, [&](Index i) {
    if (sizes_[i] > k_) cut(i);
    if (lists() > 1) sort_list(list(i));
  });
  if (lists() != 1) return;
  // Splits at medians until the parts are short.
  const Index count = sizes_[0];
  for (Index parts = 1;; parts *= 2) {
    const bool last = ceil_div(count, parts) <= longest_sort;
    context.for_each(parts, [&](Index part, int /*worker*/) {
      const auto at = [&](Index half) { return count * half / (2 * parts); };
      const auto own = list(0).subspan(at(2 * part), at(2 * part + 2) - at(2 * part));
      last ? sort_list(own) : select_place(own, at(2 * part + 1) - at(2 * part));
    });
    if (last) return;
  }
}

template class TopK<float>;
template class TopK<double>;

Components::Components(Index nodes) : parents_(nodes) {
  for (Index i = 0; i < nodes; ++i) parents_[i].store(i, std::memory_order_relaxed);
}

// A parent is always lower than its child and in its component, whichever write a thread sees.
Index Components::root(Index node) {
  while (true) {
    const Index parent = parents_[node].load(std::memory_order_relaxed);
    const Index above = parents_[parent].load(std::memory_order_relaxed);
    if (above == parent) return parent;
    parents_[node].store(above, std::memory_order_relaxed);  // Halves the path.
    node = above;
  }
}

void Components::join(Index a, Index b) {
  while ((a = root(a)) != (b = root(b))) {
    Index higher = std::max(a, b);
    if (parents_[higher].compare_exchange_weak(higher, std::min(a, b))) return;
  }
}

std::vector<Index> Components::labels() {
  std::vector<Index> found(parents_.size());
  for (Index i = 0, count = 0; i < std::ssize(found); ++i) {
    const Index first = root(i);
    found[i] = first == i ? count++ : found[first];
  }
  return found;
}

}  // namespace sketchmul
