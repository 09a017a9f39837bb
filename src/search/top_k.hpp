#pragma once

#include <atomic>
#include <mutex>
#include <span>
#include <thread>
#include <vector>

#include "core/context.hpp"

namespace sketchmul {

/// A place in a list. Among equal similarities the lower number is the better. No two have both
/// equal.
template <class T>
struct Candidate {
  T similarity;
  Index number;

  bool beats(const Candidate& other) const {
    return (similarity > other.similarity) |
           ((similarity == other.similarity) & (number < other.number));
  }
};

/// Lists that each keep the best k of what they are offered, by any thread. The outcome does not
/// depend on the order of the offers.
template <class T>
class TopK {
 public:
  /// A `threshold` stays as it is. Without one, a list's threshold rises once it is full.
  TopK(Index lists, Index k, std::optional<T> threshold = {});

  /// The most memory that one kept candidate takes.
  static constexpr Index bytes_per_candidate = 3 * sizeof(Candidate<T>) / 2;

  Index lists() const { return std::ssize(sizes_); }
  /// No lower similarity can enter the list. Another thread may just have raised it.
  T threshold(Index list) const { return lasts_[list].similarity.load(std::memory_order_relaxed); }
  /// The same for candidates whose numbers are at least `number`, which may be too high to win a
  /// tie.
  T threshold_from(Index list, Index number) const;
  /// How many candidates have met a fixed threshold.
  Index admitted() const { return admitted_; }

  void prefetch(Index list) const { __builtin_prefetch(&entries_(list, 0), 1); }
  void take(Index list, std::span<const Candidate<T>> candidates);

  /// The similarity that a quarter of the first list reaches. It must not be empty. No offer may
  /// follow.
  T upper_quartile();

  /// Puts each list in order, best first. No offer may follow.
  void finish(Context& context);
  std::span<Candidate<T>> list(Index list) {
    return {&entries_(list, 0), static_cast<std::size_t>(sizes_[list])};
  }

 private:
  void insert(Index list, std::span<const Candidate<T>> candidates);
  void append(Index list, std::span<const Candidate<T>> candidates);
  void cut(Index list);
  void raise_threshold(Index list);

  /// A copy of a full list's worst entry, to be read without the list's lock. That lies beside it,
  /// so an offer waits for one cache line fewer.
  struct Last {
    void lock() {
      while (locked.exchange(true, std::memory_order_acquire)) std::this_thread::yield();
    }
    void unlock() { locked.store(false, std::memory_order_release); }

    std::atomic<bool> locked;
    std::atomic<T> similarity;
    std::atomic<Index> number;
  };

  Index k_;
  Index capacity_;
  bool fixed_threshold_;
  Matrix<Candidate<T>> entries_;
  std::vector<Index> sizes_;
  std::vector<Last> lasts_;
  std::atomic<Index> admitted_ = 0;
};

/// The connected components of a graph whose edges any thread may add: a union-find forest, in
/// which the root of each tree is its lowest node.
class Components {
 public:
  explicit Components(Index nodes);

  /// Two nodes that have had the same root are joined for good.
  Index root(Index node);
  void join(Index a, Index b);
  /// Numbers the components by their first nodes. No join may follow.
  std::vector<Index> labels();

 private:
  std::vector<std::atomic<Index>> parents_;
};

}  // namespace sketchmul
