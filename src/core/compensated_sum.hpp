#pragma once

#include <cmath>

namespace sketchmul {

/// Kahan's sum, whose error does not grow with the number of values.
class CompensatedSum {
 public:
  void add(double value) {
    const double next = sum_ + (value - excess_);
    excess_ = std::isfinite(next) ? (next - sum_) - (value - excess_) : 0;
    sum_ = next;
  }
  double value() const { return sum_; }

 private:
  double sum_ = 0;
  double excess_ = 0;
};

}  // namespace sketchmul
