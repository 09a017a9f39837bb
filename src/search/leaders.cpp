#include "search/leaders.hpp"

#include <boost/sort/pdqsort/pdqsort.hpp>
#include <limits>

namespace sketchmul {
namespace {

/// Shorter lists are kept in order. Longer ones gather offers, and are cut back when half as many
/// again have come.
constexpr Index longest_ordered_list = 32;
constexpr Index lock_count = 256;
/// Sorting so many takes a few milliseconds.
constexpr Index longest_sort = Index{1} << 16U;

constexpr auto by_merit = [](const auto& a, const auto& b) { return a.beats(b); };

/// Splits at medians until the parts are short, so that threads share the work and can be stopped.
template <class T>
void sort_long_list(Context& context, Leader<T>* leaders, Index count) {
  for (Index parts = 1;; parts *= 2) {
    const bool last = count / parts <= longest_sort;
    context.for_each(parts, [&](Index part, int /*worker*/) {
      const auto at = [&](Index half) { return leaders + count * half / (2 * parts); };
      if (last) return boost::sort::pdqsort_branchless(at(2 * part), at(2 * part + 2), by_merit);
      std::nth_element(at(2 * part), at(2 * part + 1), at(2 * part + 2), by_merit);
    });
    if (last) return;
  }
}

}  // namespace

template <class T>
Leaders<T>::Leaders(Index lists, Index keep, std::optional<T> threshold)
    : keep_(keep),
      capacity_(keep <= longest_ordered_list ? keep : keep + keep / 2),
      fixed_floor_(threshold.has_value()),
      entries_(lists, lists == 1 ? std::min(capacity_, longest_sort) : capacity_),
      sizes_(lists),
      floors_(lists),
      locks_(std::min(lists, lock_count)) {
  const T floor = threshold.value_or(-std::numeric_limits<T>::infinity());
  for (std::atomic<T>& each : floors_) each.store(floor, std::memory_order_relaxed);
}

template <class T>
bool Leaders<T>::would_take(const Offer<T>& offer) {
  if (offer.leader.merit < floor(offer.list)) return false;
  if (fixed_floor_) return true;
  const std::lock_guard lock(locks_[offer.list % lock_count].mutex);
  return sizes_[offer.list] < keep_ || offer.leader.beats(entries_(offer.list, keep_ - 1));
}

template <class T>
void Leaders<T>::take(std::span<const Offer<T>> offers) {
  if (fixed_floor_) admitted_ += std::ssize(offers);
  for (const Offer<T>& offer : offers)
    __builtin_prefetch(&entries_(offer.list, lists() > 1 ? keep_ - 1 : 0), 1);
  for (auto offer = offers.begin(); offer != offers.end();) {
    const Index list = offer->list;
    const std::lock_guard lock(locks_[static_cast<std::size_t>(list) % lock_count].mutex);
    for (; offer != offers.end() && offer->list == list; ++offer) {
      if (sizes_[list] >= keep_ && !offer->leader.beats(entries_(list, keep_ - 1))) continue;
      keep_ <= longest_ordered_list ? insert(list, offer->leader) : append(list, offer->leader);
    }
  }
}

template <class T>
void Leaders<T>::insert(Index list, Leader<T> leader) {
  Leader<T>* const first = &entries_(list, 0);
  Index& size = sizes_[list];
  size = std::min(size + 1, keep_);
  Leader<T>* at = first + size - 1;
  for (; at != first && leader.beats(at[-1]); --at) *at = at[-1];
  *at = leader;
  if (size == keep_) raise_floor(list);
}

template <class T>
void Leaders<T>::append(Index list, Leader<T> leader) {
  Index& size = sizes_[list];
  if (size == entries_.cols()) {  // Only a lone list starts short.
    Matrix<Leader<T>> longer(1, 3 * size > capacity_ ? capacity_ : 2 * size);
    std::copy_n(entries_.data(), size, longer.data());
    entries_ = std::move(longer);
  }
  entries_(list, size++) = leader;
  if (size == keep_ || size == capacity_) cut(list);
}

/// Leaves the best of the list, with the worst of those last.
template <class T>
void Leaders<T>::cut(Index list) {
  Leader<T>* const first = &entries_(list, 0);
  std::nth_element(first, first + keep_ - 1, first + sizes_[list], by_merit);
  sizes_[list] = keep_;
  raise_floor(list);
}

template <class T>
void Leaders<T>::raise_floor(Index list) {
  if (!fixed_floor_)
    floors_[list].store(entries_(list, keep_ - 1).merit, std::memory_order_relaxed);
}

template <class T>
T Leaders<T>::upper_quartile() {
  Leader<T>* const first = entries_.data();
  std::nth_element(first, first + sizes_[0] / 4, first + sizes_[0], by_merit);
  return first[sizes_[0] / 4].merit;
}

template <class T>
void Leaders<T>::finish(Context& context) {
  if (keep_ <= longest_ordered_list) return;
  context.stage("sorting");
  for_each_row(context, lists(), keep_, [&](Index list) {
    if (sizes_[list] > keep_) cut(list);
    Leader<T>* const first = &entries_(list, 0);
    if (lists() > 1) boost::sort::pdqsort_branchless(first, first + sizes_[list], by_merit);
  });
  if (lists() == 1) sort_long_list(context, entries_.data(), sizes_[0]);
}

template class Leaders<float>;
template class Leaders<double>;

}  // namespace sketchmul
