#pragma once

#include <cmath>
#include <span>
#include <tuple>
#include <vector>

#include "core/range.hpp"

namespace sketchmul {

/// Counts and sums of weights, in groups of nearly equal ones.
class WeightHistogram {
 public:
  WeightHistogram() = default;
  template <class T>
  explicit WeightHistogram(std::span<const T> weights);

  void merge(const WeightHistogram& other);
  auto fields() { return std::tie(top_, groups_); }

 private:
  friend class WeightProfile;
  struct Group {
    double count = 0;
    double mass = 0;
  };

  /// The lowest group takes in all below it.
  void add(Index number, Group group);

  Index top_ = 0;              // The number of the last group.
  std::vector<Group> groups_;  // Ascending.
};

/// A summary of the terms' weights, to predict what a threshold τ would bring. It only steers.
class WeightProfile {
 public:
  WeightProfile() = default;
  /// Each weight stands for `multiplicity` terms.
  explicit WeightProfile(const WeightHistogram& histogram, double multiplicity = 1);
  template <class T>
  static WeightProfile of(std::span<const T> weights, double multiplicity = 1) {
    return WeightProfile(WeightHistogram(weights), multiplicity);
  }

  WeightProfile scaled(double factor) const;

  double mass() const { return totals_.back().mass; }
  double root_sum_of_squares() const;
  /// Σ w over the light terms, those with w < τ.
  double light_mass(double threshold) const { return below(threshold).mass; }
  /// The expected size of the sample.
  double samples(double threshold) const;
  /// The mean squared error.
  double variance(double threshold) const;
  /// The inverses of the last two.
  double threshold_for_samples(double samples) const;
  double threshold_for_variance(double variance) const;

 private:
  struct Totals {
    double count = 0;
    double mass = 0;
    double squares = 0;
  };
  const Totals& below(double threshold) const;

  std::vector<double> weights_;    // Ascending, one for each group of nearly equal weights.
  std::vector<Totals> totals_{1};  // Entry i is over the groups before group i.
};

/// To within a percent, the highest threshold below `high` that suffices, or else `high`/4096.
template <class Suffices>
double highest_threshold(double high, Suffices suffices) {
  double low = high / 4096;
  for (int step = 0; step < 10; ++step) {
    const double middle = std::sqrt(low) * std::sqrt(high);
    (suffices(middle) ? low : high) = middle;
  }
  return low;
}

}  // namespace sketchmul
