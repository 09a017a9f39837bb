#pragma once

#include "steps/summation.hpp"

namespace sketchmul {

/// n·ā·b̄ᵀ: what a centred problem subtracts from the sum of its mapped terms. Zero for any other.
template <class T>
class MeanTerm {
 public:
  /// From the totals of a pass over all the terms.
  MeanTerm(const Problem<T>& problem, const TermTotals& totals);

  /// These two are with the problem's factor.
  double norm() const { return norm_; }
  /// Its distance from the true one.
  double rounding() const { return rounding_; }

  void subtract_from(Context& context, MatrixView<T> out) const;
  void subtract_from(Probes& probes) const;
  /// Moves the shifts of the maps to the means.
  void move_shifts(Problem<T>& problem) const;

 private:
  Panel<const T> term() const;

  ProductShape shape_;
  double factor_;
  Matrix<T> means_;  // Of the left columns, then of the right.
  double norm_ = 0;
  double rounding_ = 0;
};

}  // namespace sketchmul
