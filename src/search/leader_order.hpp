#pragma once

#include <span>

#include "core/context.hpp"

// Selecting and sorting without branches on the data, which the processor cannot predict. With a
// large k, the standard library's routines take longer than all the multiplying.
namespace sketchmul {

/// A place in a list. Among equal merits the lower number is the better. No two have both equal.
template <class T>
struct Leader {
  T merit;
  Index number;

  bool beats(const Leader& other) const {
    return (merit > other.merit) | ((merit == other.merit) & (number < other.number));
  }
};

/// Like std::nth_element, best first.
template <class T>
void select_leader(std::span<Leader<T>> leaders, Index place);

/// Best first, on the calling thread.
template <class T>
void sort_leaders(std::span<Leader<T>> leaders);

/// The same for any length, in tasks.
template <class T>
void sort_leaders(Context& context, std::span<Leader<T>> leaders);

}  // namespace sketchmul
