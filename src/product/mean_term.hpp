#pragma once

#include "steps/summation.hpp"

namespace sketchmul {

/// n·ā·b̄ᵀ: what is subtracted from the sum of terms that still have means. Zero if the totals have
/// no sums of columns.
template <class T>
class MeanTerm {
 public:
  /// From the totals of a pass over all the terms. If the means were not summed in that pass,
  /// `mean_error` is the most that one errs, over its column's spread.
  MeanTerm(const Problem<T>& problem, const TermTotals& totals,
           std::optional<double> mean_error = {});

  /// With the problem's factor.
  double norm() const { return norm_; }
  /// What subtracting it adds to a bound. That on the entries is over the lengths before centring.
  ErrorBound rounding() const {
    if (means_.size() == 0) return {0, 0};
    return ErrorBound(distance_, 2.1 * relative_) + rounding_error<T>(4) * ErrorBound(norm_, 1);
  }

  /// out = scale·out − this.
  void subtract_from(Context& context, MatrixView<T> out, double scale = 1) const;
  void subtract_from(Probes& probes) const;
  /// Moves the shifts of the maps to the means.
  void move_shifts(Problem<T>& problem) const;

 private:
  Panel<const T> term() const;

  ProductShape shape_;
  double factor_;
  Matrix<T> means_;  // Of the left columns, then of the right.
  double norm_ = 0;
  double relative_ = 0;  // The most that a mean errs, over its root mean square.
  double distance_ = 0;  // From the true term.
};

}  // namespace sketchmul
