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
           std::optional<double> mean_error = {})
      : shape_(problem.shape()), factor_(problem.factor * static_cast<double>(shape_.terms)) {
    if (totals.column_sums.size() == 0) return;
    const auto terms = static_cast<double>(shape_.terms);
    means_ = Matrix<T>(1, shape_.term_width());
    for (Index j = 0; j < means_.cols(); ++j)
      means_(0, j) = static_cast<T>(totals.column_sums(0, j) / terms);
    const TermSizes own = sizes_of(term());
    norm_ = factor_ * own.mass;
    relative_ = rounding_error<T>(problem.map_roundings / 2 + 2) +
                mean_error.value_or(rounding_error<double>(shape_.terms));
    distance_ = problem.factor * mean_term_rounding(relative_, totals.terms.sizes,
                                                    std::sqrt(terms) * own.left,
                                                    std::sqrt(terms) * own.right) +
                2 * unit_roundoff<double> * norm_;
  }

  /// With the problem's factor.
  double norm() const { return norm_; }
  /// What subtracting it adds to a bound. That on the entries is over the lengths before centring.
  ErrorBound rounding() const {
    if (means_.size() == 0) return {0, 0};
    return ErrorBound(distance_, 2.1 * relative_) + rounding_error<T>(4) * ErrorBound(norm_, 1);
  }

  /// out = scale·out − this.
  void subtract_from(Context& context, MatrixView<T> out, double scale = 1) const {
    if (means_.size() == 0) return;
    const T* const right = term().right.data;
    for_each_row(context, out.rows, out.cols, [&](Index i) {
      T* const row = out.row(i);
      const double own = factor_ * means_(0, i);
#pragma omp simd
      for (Index j = shape_.symmetric ? i : 0; j < out.cols; ++j) {
        row[j] = static_cast<T>(scale * row[j] - own * right[j]);
      }
    });
  }

  void subtract_from(Probes& probes) const {
    if (means_.size() == 0) return;
    probes.add(probes.probe(term()), -factor_);
    probes.allow(distance_);
  }

  /// Moves the shifts of the maps to the means.
  void move_shifts(Problem<T>& problem) const {
    if (means_.size() == 0) return;
    const T* mean = means_.data();
    for (Side<T>& side : problem.sides) {
      for (Index j = 0; j < side.source->width(); ++j)
        side.map.shift()[j] += *mean++ / side.map.scale()[j];
    }
  }

 private:
  Panel<const T> term() const {
    return {means_.view().block(0, 0, 1, shape_.rows),
            means_.view().block(0, means_.cols() - shape_.cols, 1, shape_.cols)};
  }

  ProductShape shape_;
  double factor_;
  Matrix<T> means_;  // Of the left columns, then of the right.
  double norm_ = 0;
  double relative_ = 0;  // The most that a mean errs, over its root mean square.
  double distance_ = 0;  // From the true term.
};

}  // namespace sketchmul
