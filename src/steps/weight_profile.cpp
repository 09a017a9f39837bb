#include "steps/weight_profile.hpp"

#include <bit>
#include <cmath>
#include <cstdint>

namespace sketchmul {
namespace {

constexpr Index kept_groups = Index{8} * 80;

/// Eight groups to each power of two, from the leading bits of a positive number.
Index group_of(double weight) {
  return static_cast<Index>(std::bit_cast<std::uint64_t>(weight) >> 49U);
}

}  // namespace

template <class T>
WeightHistogram::WeightHistogram(std::span<const T> weights) {
  if (weights.empty()) return;
  top_ = group_of(*std::max_element(weights.begin(), weights.end()));
  groups_.resize(kept_groups);
  for (const double weight : weights) {
    if (weight > 0) add(group_of(weight), {1, weight});
  }
}

void WeightHistogram::add(Index number, Group group) {
  Group& sum = groups_[std::max<Index>(number - top_ + kept_groups - 1, 0)];
  sum.count += group.count;
  sum.mass += group.mass;
}

void WeightHistogram::merge(const WeightHistogram& other) {
  WeightHistogram all;
  all.top_ = std::max(top_, other.top_);
  all.groups_.resize(kept_groups);
  for (const WeightHistogram* part : {&std::as_const(*this), &other}) {
    for (Index i = 0; i < std::ssize(part->groups_); ++i) {
      all.add(part->top_ - kept_groups + 1 + i, part->groups_[i]);
    }
  }
  *this = std::move(all);
}

WeightProfile::WeightProfile(const WeightHistogram& histogram, double multiplicity) {
  for (const auto& [count, mass] : histogram.groups_) {
    if (count == 0) continue;
    const double weight = weights_.emplace_back(mass / count);
    const Totals before = totals_.back();
    totals_.push_back({before.count + multiplicity * count, before.mass + multiplicity * mass,
                       before.squares + multiplicity * mass * weight});
  }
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

template WeightHistogram::WeightHistogram(std::span<const float>);
template WeightHistogram::WeightHistogram(std::span<const double>);

}  // namespace sketchmul
