#pragma once

#include <algorithm>
#include <chrono>

namespace sketchmul {

/// How often a second the work gets done, at best.
template <class Work>
double per_second(Work work) {
  double best = 0;
  for (int round = 0; round < 7; ++round) {
    const auto start = std::chrono::steady_clock::now();
    work();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    best = std::max(best, 1 / taken.count());
  }
  return best;
}

}  // namespace sketchmul
