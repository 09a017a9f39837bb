#pragma once

#include "plan/arithmetic.hpp"
#include "steps/problem.hpp"
#include "stream/gram_sum.hpp"
#include "stream/stream_stats.hpp"

namespace sketchmul {

constexpr Index least_batch_rows = 4096;

/// What stays the same throughout a stream.
struct StreamSettings {
  Index columns = 0;
  Options options;  ///< With a seed.
  bool center = true;
  std::uint64_t stream = 0;
};

/// All of an accumulator's progress but its sum. It is small, so a call works on a copy and keeps
/// that only on success.
template <class T>
struct StreamProgress {
  StreamStats stats;
  NormFloor floor;
  Index batches = 0;  ///< Of this stream. Each has random numbers of its own.
  /// The directions of the last pilot; none if no pilot was worth its cost.
  std::vector<Basis<T>> bases = {};
  ArithmeticOption arithmetic = {};  ///< What that pilot chose for a sample.

  /// Takes in the stats of other rows, whose Gram matrix the caller adds to `sum`. Returns the row
  /// that StreamStats::join did.
  std::vector<double> join(const StreamStats& other, GramSum<T>& sum);
};

/// Adds an estimate of the Gram matrix of these rows to `sum`, as rough as the budget allows.
template <class T>
void add_batch(Context& context, const StreamSettings& settings, Source<T>& rows,
               StreamProgress<T>& progress, GramSum<T>& sum);

}  // namespace sketchmul
