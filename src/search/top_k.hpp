#pragma once

#include <atomic>
#include <bit>
#include <limits>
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

/// A copy of a full list's worst entry, to be read without the list's lock.
template <class T>
class Threshold {
 public:
  /// No lower similarity can enter the list. Another thread may just have raised it.
  T value() const { return similarity_.load(std::memory_order_relaxed); }
  /// The same for candidates whose numbers are at least `number`, which may be too high to win a
  /// tie.
  T value_from(Index number) const {
    // The number is at least as new as the similarity. If it is newer, that has lost its ties.
    const T last = similarity_.load(std::memory_order_acquire);
    if (number < number_.load(std::memory_order_relaxed) || last > std::numeric_limits<T>::max())
      return last;
    // The next number up, as std::nextafter gives it, but without a call.
    using Bits = std::conditional_t<sizeof(T) == sizeof(float), std::int32_t, std::int64_t>;
    return std::bit_cast<T>(std::bit_cast<Bits>(last + T{0}) + (last < 0 ? -1 : 1));
  }
  void raise(const Candidate<T>& worst) {
    number_.store(worst.number, std::memory_order_relaxed);
    similarity_.store(worst.similarity, std::memory_order_release);
  }

 private:
  std::atomic<T> similarity_ = -std::numeric_limits<T>::infinity();
  std::atomic<Index> number_ = std::numeric_limits<Index>::max();
};

class SpinLock {
 public:
  void lock() {
    while (locked_.exchange(true, std::memory_order_acquire)) std::this_thread::yield();
  }
  void unlock() { locked_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> locked_ = false;
};

/// Lists that each keep the best k of what they are offered, by any thread. The outcome does not
/// depend on the order of the offers. They lie in the matrices of the answer.
template <class T>
class TopK {
 public:
  TopK(Index lists, Index k);

  const Threshold<T>& threshold(Index list) const { return states_[list].threshold; }
  void take(Index list, std::span<const Candidate<T>> candidates);
  /// Completes a list, best first, and returns its length. No offer may follow.
  Index finish(Index list);

  Matrix<T> similarities;
  Matrix<Index> numbers;

 private:
  class List;
  struct State {
    Threshold<T> threshold;
    Index size = 0;
    SpinLock lock;
  };

  std::vector<State> states_;
  /// What a long list holds beyond k, until it is cut back.
  Matrix<T> more_similarities_;
  Matrix<Index> more_numbers_;
};

/// One such list, which may be allowed far more than it will get. It is sorted only at the end.
template <class T>
class PairList {
 public:
  /// A `threshold` stays as it is. Without one, the list's own rises once it is full.
  PairList(Index k, std::optional<T> threshold);

  const Threshold<T>& threshold() const { return threshold_; }
  /// Returns how many candidates it has been given in all, as `offered` does once they have ended.
  Index take(std::span<const Candidate<T>> candidates);
  Index offered() const { return offered_; }

  /// The similarity that a quarter of the list has or exceeds. It must not be empty.
  T upper_quartile();
  /// The list, best first. No offer may follow.
  std::span<const Candidate<T>> finish(Context& context);

 private:
  void cut();

  Index k_;
  bool fixed_threshold_;
  Threshold<T> threshold_;
  alignas(64) SpinLock lock_;  ///< Away from the threshold, which every thread keeps reading.
  Index offered_ = 0;
  std::vector<Candidate<T>> entries_;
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
