#pragma once

#include <vector>

#include "bounds/probes.hpp"
#include "sketchmul/product.hpp"
#include "source/projection.hpp"

namespace sketchmul {

/// A shift rounds each side of a term once. A scale and an offset bring that to five.
constexpr Index shift_roundings = 2;
constexpr Index standardising_roundings = 10;

/// How far terms that a view has weighed may be from the true ones, beyond `map_roundings`.
struct WeighingError {
  double mean = 0;     ///< The most that a mean errs, over its column's spread.
  double divisor = 0;  ///< Relative, and the same for every entry.
  double product = 0;  ///< What the means and underflow add to the product, in the Frobenius norm.
};

/// What is to be computed: factor·Σ aₖbₖᵀ over the mapped terms of one side, or of two.
template <class T>
struct Problem {
  std::vector<Side<T>> sides;
  bool mapped = false;         ///< Whether the sides have maps.
  bool centred = false;        ///< The mean of the mapped terms is still to be subtracted.
  bool unit_diagonal = false;  ///< The result will be rescaled to a diagonal of ones.
  double factor = 1;
  Index map_roundings = 0;  ///< The most roundings of a term as its two sides are mapped.
  /// If the maps standardise: the most that a scale errs, relative, and a mean, over the spread.
  double scale_error = 0;
  /// Of the exact product by nonzeros, in the planner's units, once `price_nonzeros` has found it.
  double sparse_cost = std::numeric_limits<double>::infinity();
  std::optional<WeighingError> weighted = {};
  std::vector<std::vector<Index>> constant_columns = {};  ///< Of each side, for a correlation.

  Cluster* cluster() const { return sides.front().source->cluster(); }
  Index first_term() const { return sides.front().source->name().first_term; }
  ProductShape shape() const {
    const Source<T>& left = *sides.front().source;
    return {left.terms(), left.width(), sides.back().source->width(), sides.size() == 1};
  }
};

struct Tolerance {
  double rtol = 0;
  double atol = 0;

  /// The largest bound b on the error with b ≤ atol + rtol·(norm − b), for an estimate's norm.
  double allowed(double norm) const { return std::max(atol, (atol + rtol * norm) / (1 + rtol)); }
  bool asks_for_exact() const { return rtol == 0 && atol == 0; }
  /// For the same sum without its factor.
  Tolerance without(double factor) const { return {rtol, atol / factor}; }
};

/// What is known of the value that a method has written.
struct Estimate {
  Method method = Method::exact;
  double norm = 0;
  double error_bound = 0;
  Index samples = 0;
  Index directions = 0;
  double speedup_limit = 1;
  std::optional<Precision> precision = {};  ///< The caller's own, if absent.
};

/// What the steps of one call share.
struct Call {
  Context& context;
  Tolerance tolerance;
  Method method = Method::automatic;
  std::uint64_t seed = 0;
  Index passes = 0;
  int probe_attempts = 0;

  /// Probes that nothing in this call has seen.
  ProbeChoice new_probes(Index count) { return {count, seed, probe_attempts++}; }
  bool accepts(const Estimate& estimate) const {
    return std::isfinite(estimate.error_bound) &&
           estimate.error_bound <= tolerance.allowed(estimate.norm);
  }
};

}  // namespace sketchmul
