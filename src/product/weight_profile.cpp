#include "product/weight_profile.hpp"

#include <bit>
#include <cmath>
#include <cstdint>

namespace sketchmul {
namespace {

/// Eight groups to each power of two, from the leading bits of a positive number.
Index group_of(double weight) {
  return static_cast<Index>(std::bit_cast<std::uint64_t>(weight) >> 49U);
}

}  // namespace

template <class T>
WeightProfile WeightProfile::of(std::span<const T> weights, double multiplicity) {
  constexpr Index groups = Index{8} * 80;
  WeightProfile profile;
  if (weights.empty()) return profile;
  const Index top = group_of(*std::max_element(weights.begin(), weights.end()));
  std::vector<Totals> sums(groups);
  for (const double weight : weights) {
    if (weight <= 0) continue;
    Totals& sum = sums[std::max<Index>(group_of(weight) - top + groups - 1, 0)];
    sum.count += 1;
    sum.mass += weight;
  }
  for (const Totals& sum : sums) {
    if (sum.count == 0) continue;
    const double weight = sum.mass / sum.count;
    const Totals& before = profile.totals_.back();
    profile.weights_.push_back(weight);
    profile.totals_.push_back({before.count + multiplicity * sum.count,
                               before.mass + multiplicity * sum.mass,
                               before.squares + multiplicity * sum.mass * weight});
  }
  return profile;
}

WeightProfile WeightProfile::scaled(double factor) const {
  WeightProfile result = *this;
  for (double& weight : result.weights_) weight *= factor;
  for (Totals& totals : result.totals_) {
    totals.mass *= factor;
    totals.squares *= factor * factor;
  }
  return result;
}

double WeightProfile::root_sum_of_squares() const {
  return std::sqrt(totals_.back().squares);
}

const WeightProfile::Totals& WeightProfile::below(double threshold) const {
  return totals_[std::lower_bound(weights_.begin(), weights_.end(), threshold) - weights_.begin()];
}

double WeightProfile::samples(double threshold) const {
  const Totals& light = below(threshold);
  return totals_.back().count - light.count + (light.mass > 0 ? light.mass / threshold : 0);
}

double WeightProfile::variance(double threshold) const {
  const Totals& light = below(threshold);
  return std::max(threshold * light.mass - light.squares, 0.0);
}

double WeightProfile::threshold_for_samples(double samples) const {
  for (std::size_t light = weights_.size(); light > 0; --light) {
    const double heavy = totals_.back().count - totals_[light].count;
    const double threshold = totals_[light].mass / (samples - heavy);
    if (threshold >= weights_[light - 1]) return threshold;
  }
  return weights_.empty() ? 1 : weights_.front() / 2;
}

double WeightProfile::threshold_for_variance(double variance) const {
  for (std::size_t light = weights_.size(); light > 0; --light) {
    const double threshold = (variance + totals_[light].squares) / totals_[light].mass;
    if (threshold >= weights_[light - 1] || light == 1) return threshold;
  }
  return 1;
}

template WeightProfile WeightProfile::of(std::span<const float>, double);
template WeightProfile WeightProfile::of(std::span<const double>, double);

}  // namespace sketchmul
