#pragma once

#include <atomic>
#include <mutex>
#include <span>
#include <vector>

#include "core/context.hpp"
#include "search/leader_order.hpp"

namespace sketchmul {

template <class T>
struct Offer {
  Index list;
  Leader<T> leader;
};

/// Lists that each keep the best of what they are offered, by any thread. The outcome does not
/// depend on the order of the offers.
template <class T>
class Leaders {
 public:
  /// With a threshold, that is the floor for good. Otherwise a list's floor rises once it is full.
  Leaders(Index lists, Index keep, std::optional<T> threshold = {});

  /// The most memory that one kept entry takes.
  static constexpr Index bytes_per_leader = 3 * sizeof(Leader<T>) / 2;

  Index lists() const { return std::ssize(sizes_); }
  Index keep() const { return keep_; }
  /// No lower merit can enter the list. Another thread may just have raised it.
  T floor(Index list) const { return lasts_[list].merit.load(std::memory_order_relaxed); }
  /// The same for offers whose numbers are at least `number`, which may be too high to win a tie.
  T floor_from(Index list, Index number) const;
  /// How many offers have met the threshold.
  Index admitted() const { return admitted_; }

  void take(Index list, std::span<const Leader<T>> leaders);
  /// It is quickest if offers to one list follow one another.
  void take(std::span<const Offer<T>> offers);

  /// The merit that a quarter of the first list reaches. It must not be empty. No offer may follow.
  T upper_quartile();

  /// Puts each list in order, best first. No offer may follow.
  void finish(Context& context);
  std::span<const Leader<T>> list(Index list) const {
    return {&entries_(list, 0), static_cast<std::size_t>(sizes_[list])};
  }

 private:
  std::span<Leader<T>> entries_of(Index list) {
    return {&entries_(list, 0), static_cast<std::size_t>(sizes_[list])};
  }
  std::mutex& lock_of(Index list);
  void insert(Index list, std::span<const Leader<T>> leaders);
  void append(Index list, std::span<const Leader<T>> leaders);
  void cut(Index list);
  void raise_floor(Index list);

  /// A copy of a full list's worst entry, to be read without its lock.
  struct Last {
    std::atomic<T> merit;
    std::atomic<Index> number;
  };

  struct alignas(64) Lock {
    std::mutex mutex;
  };

  Index keep_;
  Index capacity_;
  bool fixed_floor_;
  Matrix<Leader<T>> entries_;
  std::vector<Index> sizes_;
  std::vector<Last> lasts_;
  std::vector<Lock> locks_;
  std::atomic<Index> admitted_ = 0;
};

}  // namespace sketchmul
