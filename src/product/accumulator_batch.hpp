#pragma once

#include "product/accumulator_sum.hpp"
#include "product/accumulator_tally.hpp"
#include "product/problem.hpp"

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
struct Course {
  Tally tally;
  NormFloor floor;
  Index batches = 0;  ///< Of this stream. Each has random numbers of its own.
  /// The directions of the last pilot; none if no pilot was worth its cost.
  std::vector<Basis<T>> bases = {};

  /// Takes in the tally of other rows, whose Gram matrix the caller adds to `sum`. Returns the row
  /// that Tally::join did.
  std::vector<double> join(const Tally& other, GramSum<T>& sum);
};

/// Adds an estimate of the Gram matrix of these rows to `sum`, as rough as the budget allows.
template <class T>
void add_batch(Context& context, const StreamSettings& settings, MatrixView<const T> rows,
               Course<T>& course, GramSum<T>& sum);

}  // namespace sketchmul
