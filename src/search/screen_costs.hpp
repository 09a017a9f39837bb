#pragma once

#include "engine/kernel_table.hpp"
#include "search/query.hpp"

// What the steps of a dense search cost. The unit is one float32 multiply-add of a matrix product,
// and the rates were measured on Zen 3. A wrong rate costs time, never accuracy.
namespace sketchmul {

struct ScreenCosts {
  Index width;
  double element_size;  ///< In float32s.
  Metric metric;

  /// One pair, scored with all the others of its patch.
  double in_patch() const {
    constexpr double per_term = 1.2;
    constexpr double per_difference = 1.5;
    constexpr double per_pair = 50;
    return terms() * (metric == Metric::euclidean ? per_difference : per_term) + per_pair;
  }

  /// One pair, scored on its own. It waits for memory.
  double alone() const {
    constexpr double per_term = 5;
    constexpr double per_pair = 800;
    return terms() * per_term + per_pair;
  }

  /// One pair in the screen.
  double screened(const ScreenPlan& plan) const {
    constexpr double per_pair = 6;
    if (!plan.format) return 0;
    const KernelRow& kernel =
        *active_kernel(plan.format == IntegerFormat::int8 ? Precision::int8 : Precision::int16);
    return coordinates(plan) / kernel.rate_in_runs_of(plan.run_length(width)) + per_pair;
  }

  /// Making one row ready for the screen.
  double packed(const ScreenPlan& plan) const {
    constexpr double per_term = 15;
    constexpr double per_coordinate = 30;
    if (!plan.format) return 0;
    return static_cast<double>(width) * (per_term + static_cast<double>(plan.directions)) +
           coordinates(plan) * per_coordinate;
  }

 private:
  double terms() const { return static_cast<double>(width) * element_size; }
  double coordinates(const ScreenPlan& plan) const {
    return static_cast<double>(plan.coordinates(width));
  }
};

template <class T>
ScreenCosts costs_of(const Search<T>& search) {
  return {search.x.width(), sizeof(T) / 4.0, search.query.metric};
}

}  // namespace sketchmul
