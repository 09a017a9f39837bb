#include "search/top_k.hpp"

#include <boost/sort/pdqsort/pdqsort.hpp>

#include "kernels/screen.hpp"

namespace sketchmul {
namespace {

/// Shorter lists are kept in order. Longer ones gather offers, and are cut back now and then.
constexpr Index longest_ordered_list = 32;
/// Up to this length, counting each candidate's betters is the fastest sort.
constexpr Index longest_counted = 255;
/// A longer list is sorted in parts, so that threads share the work and can be stopped.
constexpr Index longest_sort = Index{1} << 16U;

constexpr auto better = [](const auto& a, const auto& b) { return a.beats(b); };

}  // namespace

/// One of the lists, for a thread that has it to itself.
template <class T>
class TopK<T>::List {
 public:
  List(TopK& all, Index list)
      : state_(all.states_[list]),
        k_(all.numbers.cols()),
        capacity_(k_ + all.more_numbers_.cols()),
        similarities_{all.similarities.view().row(list), all.more_similarities_.view().row(list)},
        numbers_{all.numbers.view().row(list), all.more_numbers_.view().row(list)} {}

  void insert(std::span<const Candidate<T>> candidates) {
    Index size = state_.size;
    for (const Candidate<T> one : candidates) {
      if (size == k_ && !one.beats(get(k_ - 1))) continue;
      size = std::min(size + 1, k_);
      Index at = size - 1;
      for (; at > 0 && one.beats(get(at - 1)); --at) put(at, get(at - 1));
      put(at, one);
    }
    state_.size = size;
    if (size == k_) state_.threshold.raise(get(k_ - 1));
  }

  void append(std::span<const Candidate<T>> candidates) {
    Index size = state_.size;
    for (const Candidate<T> one : candidates) {
      put_anywhere(size, one);
      if (++size == capacity_) size = cut(size);
    }
    state_.size = size;
  }

  Index finish() { return sort(state_.size > k_ + k_ / 4 ? cut(state_.size) : state_.size); }

 private:
  /// These two are for the first k places.
  Candidate<T> get(Index at) const { return {similarities_[0][at], numbers_[0][at]}; }
  void put(Index at, Candidate<T> one) const {
    std::tie(similarities_[0][at], numbers_[0][at]) = std::tie(one.similarity, one.number);
  }
  Candidate<T> get_anywhere(Index at) const {
    return at < k_ ? get(at) : Candidate<T>{similarities_[1][at - k_], numbers_[1][at - k_]};
  }
  void put_anywhere(Index at, Candidate<T> one) const {
    if (at < k_) return put(at, one);
    std::tie(similarities_[1][at - k_], numbers_[1][at - k_]) =
        std::tie(one.similarity, one.number);
  }

  /// Drops at least half of what is beyond the best k, and returns the new size.
  Index cut(Index size) {
    Pivots<T> pivots;
    for (Index p = 0; p < pivots.size; ++p)
      pivots.values[p] = get_anywhere(p * size / pivots.size).similarity;
    pivots.count({similarities_[0], similarities_[0] + k_});
    pivots.count({similarities_[1], similarities_[1] + (size - k_)});
    const auto [least, count] = pivots.highest_with(k_, size);
    if (2 * count > k_ + size) return sort(size);  // As when many tie.
    // Tests come before moves, so that no store's address waits for a load.
    Index kept = 0;
    for (Index first = 0; first < size; first += 64) {
      std::uint64_t stays = 0;
      for (Index at = std::min(first + 64, size) - 1; at >= first; --at)
        stays += stays + (get_anywhere(at).similarity >= least ? 1 : 0);
      for_each_bit(stays, [&](Index bit) { put_anywhere(kept++, get_anywhere(first + bit)); });
    }
    state_.threshold.raise({least, std::numeric_limits<Index>::max()});
    return count;
  }

  /// Leaves the best k in order, and returns the new size.
  Index sort(Index size) {
    Candidate<T> few[longest_counted];
    std::vector<Candidate<T>> many(size > longest_counted ? size : 0);
    for (Index at = 0; at < std::ssize(many); ++at) many[at] = get_anywhere(at);
    many.empty() ? sort_by_counting(size, few)
                 : boost::sort::pdqsort_branchless(many.begin(), many.end(), better);
    const Candidate<T>* const sorted = many.empty() ? few : many.data();
    for (Index at = 0; at < std::min(size, k_); ++at) put(at, sorted[at]);
    if (size >= k_) state_.threshold.raise(get(k_ - 1));
    return std::min(size, k_);
  }

  void sort_by_counting(Index size, Candidate<T>* sorted) const {
    float keys[longest_counted + 1] = {};
    std::uint8_t ties[longest_counted] = {};
    for (Index at = 0; at < size; ++at) keys[at] = static_cast<float>(get_anywhere(at).similarity);
    for (Index first = 0; first < size; first += Pivots<float>::size) {
      Pivots<float> pivots;
      std::copy_n(keys + first, pivots.size, pivots.values);
      pivots.count({keys, keys + size});
      for (Index at = first; at < std::min(first + pivots.size, size); ++at) {
        const Index last = pivots.counts[at - first] - 1;
        sorted[last - ties[last]++] = get_anywhere(at);
      }
    }
    // Equal keys share a count, and so lie side by side.
    for (Index end = 2; end <= size; ++end) {
      if (ties[end - 1] > 1)
        boost::sort::pdqsort_branchless(sorted + end - ties[end - 1], sorted + end, better);
    }
  }

  State& state_;
  Index k_;
  Index capacity_;
  T* similarities_[2];
  Index* numbers_[2];
};

template <class T>
TopK<T>::TopK(Index lists, Index k)
    : similarities(lists, k),
      numbers(lists, k),
      states_(lists),
      more_similarities_(lists, k <= longest_ordered_list ? 0 : k - k / 4),
      more_numbers_(lists, more_similarities_.cols()) {}

template <class T>
void TopK<T>::take(Index list, std::span<const Candidate<T>> candidates) {
  List own(*this, list);
  const std::lock_guard lock(states_[list].lock);
  numbers.cols() <= longest_ordered_list ? own.insert(candidates) : own.append(candidates);
}

template <class T>
Index TopK<T>::finish(Index list) {
  return numbers.cols() <= longest_ordered_list ? states_[list].size : List(*this, list).finish();
}

template <class T>
PairList<T>::PairList(Index k, std::optional<T> threshold)
    : k_(k), fixed_threshold_(threshold.has_value()) {
  if (threshold) threshold_.raise({*threshold, std::numeric_limits<Index>::max()});
}

template <class T>
Index PairList<T>::take(std::span<const Candidate<T>> candidates) {
  const std::lock_guard lock(lock_);
  entries_.insert(entries_.end(), candidates.begin(), candidates.end());
  if (std::ssize(entries_) > k_ + k_ / 2) cut();
  return offered_ += std::ssize(candidates);
}

template <class T>
void PairList<T>::cut() {
  std::nth_element(entries_.begin(), entries_.begin() + k_ - 1, entries_.end(), better);
  entries_.resize(k_);
  if (!fixed_threshold_) threshold_.raise(entries_.back());
}

template <class T>
T PairList<T>::upper_quartile() {
  const auto quartile = entries_.begin() + std::ssize(entries_) / 4;
  std::nth_element(entries_.begin(), quartile, entries_.end(), better);
  return quartile->similarity;
}

template <class T>
std::span<const Candidate<T>> PairList<T>::finish(Context& context) {
  context.stage("sorting");
  if (std::ssize(entries_) > k_) cut();
  // Splits at medians until the parts are short.
  const Index count = std::ssize(entries_);
  for (Index parts = 1;; parts *= 2) {
    const bool last = ceil_div(count, parts) <= longest_sort;
    context.for_each(parts, [&](Index part, int /*worker*/) {
      const auto at = [&](Index half) {
        return entries_.data() + count * (2 * part + half) / (2 * parts);
      };
      last ? boost::sort::pdqsort_branchless(at(0), at(2), better)
           : std::nth_element(at(0), at(1), at(2), better);
    });
    if (last) return entries_;
  }
}

SKETCHMUL_INSTANTIATE_TYPE(class TopK);
SKETCHMUL_INSTANTIATE_TYPE(class PairList);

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
