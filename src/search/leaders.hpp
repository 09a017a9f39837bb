#pragma once

#include <atomic>
#include <mutex>
#include <span>
#include <vector>

#include "core/context.hpp"

namespace sketchmul {

/// A place in a list. Among equal merits the lower number is the better.
template <class T>
struct Leader {
  T merit;
  Index number;

  bool beats(const Leader& other) const {
    return (merit > other.merit) | ((merit == other.merit) & (number < other.number));
  }
};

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
  T floor(Index list) const { return floors_[list].load(std::memory_order_relaxed); }
  /// How many offers have met the threshold.
  Index admitted() const { return admitted_; }

  /// Whether the offer would enter its list, as far as that has been cut back.
  bool would_take(const Offer<T>& offer);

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
  void insert(Index list, Leader<T> leader);
  void append(Index list, Leader<T> leader);
  void cut(Index list);
  void raise_floor(Index list);

  struct alignas(64) Lock {
    std::mutex mutex;
  };

  Index keep_;
  Index capacity_;
  bool fixed_floor_;
  Matrix<Leader<T>> entries_;
  std::vector<Index> sizes_;
  std::vector<std::atomic<T>> floors_;
  std::vector<Lock> locks_;
  std::atomic<Index> admitted_ = 0;
};

}  // namespace sketchmul
