#include "search/leaders.hpp"

#include <array>
#include <bit>
#include <limits>

namespace sketchmul {
namespace {

/// Shorter lists are kept in order. Longer ones gather offers, and are cut back when half as many
/// again have come.
constexpr Index longest_ordered_list = 32;
constexpr std::size_t lock_count = 256;
/// A lone list may be allowed far more than it will get, so it grows from this.
constexpr Index first_lone_capacity = 4096;

}  // namespace

template <class T>
Leaders<T>::Leaders(Index lists, Index keep, std::optional<T> threshold)
    : keep_(keep),
      capacity_(keep <= longest_ordered_list ? keep : keep + keep / 2),
      fixed_floor_(threshold.has_value()),
      entries_(lists, lists == 1 ? std::min(capacity_, first_lone_capacity) : capacity_),
      sizes_(lists),
      lasts_(lists),
      locks_(std::min<std::size_t>(lists, lock_count)) {
  for (Last& last : lasts_) {
    last.merit.store(threshold.value_or(-std::numeric_limits<T>::infinity()),
                     std::memory_order_relaxed);
    last.number.store(std::numeric_limits<Index>::max(), std::memory_order_relaxed);
  }
}

template <class T>
T Leaders<T>::floor_from(Index list, Index number) const {
  // The number is at least as new as the merit. If it is newer, the merit has lost its ties anyway.
  const T merit = lasts_[list].merit.load(std::memory_order_acquire);
  if (number < lasts_[list].number.load(std::memory_order_relaxed)) return merit;
  // The next number up, as std::nextafter gives it, but without a call.
  using Bits = std::conditional_t<sizeof(T) == sizeof(float), std::int32_t, std::int64_t>;
  return std::bit_cast<T>(std::bit_cast<Bits>(merit + T{0}) + (merit < 0 ? -1 : 1));
}

template <class T>
std::mutex& Leaders<T>::lock_of(Index list) {
  return locks_[static_cast<std::size_t>(list) % lock_count].mutex;
}

template <class T>
void Leaders<T>::take(Index list, std::span<const Leader<T>> leaders) {
  if (fixed_floor_) admitted_ += std::ssize(leaders);
  const std::lock_guard lock(lock_of(list));
  keep_ <= longest_ordered_list ? insert(list, leaders) : append(list, leaders);
}

template <class T>
void Leaders<T>::take(std::span<const Offer<T>> offers) {
  for (const Offer<T>& offer : offers) {
    if (keep_ <= longest_ordered_list) __builtin_prefetch(&entries_(offer.list, keep_ - 1), 1);
  }
  std::array<Leader<T>, 64> together;
  for (auto offer = offers.begin(); offer != offers.end();) {
    const Index list = offer->list;
    std::size_t count = 0;
    for (; offer != offers.end() && offer->list == list && count < together.size(); ++offer) {
      together[count++] = offer->leader;
    }
    take(list, std::span(together).first(count));
  }
}

template <class T>
void Leaders<T>::insert(Index list, std::span<const Leader<T>> leaders) {
  Leader<T>* const first = &entries_(list, 0);
  Index size = sizes_[list];
  for (const Leader<T> leader : leaders) {
    if (size == keep_ && !leader.beats(first[size - 1])) continue;
    size = std::min(size + 1, keep_);
    Leader<T>* at = first + size - 1;
    for (; at != first && leader.beats(at[-1]); --at) *at = at[-1];
    *at = leader;
  }
  sizes_[list] = size;
  if (size == keep_) raise_floor(list);
}

/// What no longer deserves a place goes at the next cut.
template <class T>
void Leaders<T>::append(Index list, std::span<const Leader<T>> leaders) {
  Index& size = sizes_[list];
  while (!leaders.empty()) {
    if (size == entries_.cols()) {  // Only a lone list starts short.
      Matrix<Leader<T>> longer(1, 3 * size > capacity_ ? capacity_ : 2 * size);
      std::copy_n(entries_.data(), size, longer.data());
      entries_ = std::move(longer);
    }
    const Index count = std::min(std::ssize(leaders), entries_.cols() - size);
    std::copy_n(leaders.data(), count, &entries_(list, size));
    leaders = leaders.subspan(count);
    size += count;
    if (size == capacity_) cut(list);
  }
}

/// Leaves the best of the list, with the worst of those last.
template <class T>
void Leaders<T>::cut(Index list) {
  select_leader(entries_of(list), keep_ - 1);
  sizes_[list] = keep_;
  raise_floor(list);
}

template <class T>
void Leaders<T>::raise_floor(Index list) {
  if (fixed_floor_) return;
  lasts_[list].number.store(entries_(list, keep_ - 1).number, std::memory_order_relaxed);
  lasts_[list].merit.store(entries_(list, keep_ - 1).merit, std::memory_order_release);
}

template <class T>
T Leaders<T>::upper_quartile() {
  select_leader(entries_of(0), sizes_[0] / 4);
  return entries_(0, sizes_[0] / 4).merit;
}

template <class T>
void Leaders<T>::finish(Context& context) {
  if (keep_ <= longest_ordered_list) return;
  context.stage("sorting");
  for_each_row(context, lists(), keep_, [&](Index list) {
    if (sizes_[list] > keep_) cut(list);
    if (lists() > 1) sort_leaders(entries_of(list));
  });
  if (lists() == 1) sort_leaders(context, entries_of(0));
}

template class Leaders<float>;
template class Leaders<double>;

}  // namespace sketchmul
