#pragma once

#include <cmath>
#include <span>
#include <vector>

#include "core/context.hpp"
#include "sketchmul/product.hpp"

// From the sums over the rows that two columns share to their statistic, and to a bound on its
// rounding that holds for any order of the additions.
namespace sketchmul {

struct Statistic {
  bool correlation = true;  ///< Otherwise a covariance.
  double ddof = 1;
  Index min_periods = 1;
};

/// Of one column's z = (x − centre)·2^exponent, over the shared rows.
struct Moments {
  double sum = 0;
  double squares = 0;
  /// The rows that went into those sums, whether or not they were taken out again, and their Σz².
  double rows_added = 0;
  double squares_added = 0;
  int exponent = 0;
  bool constant = false;  ///< Known to be, so that no rounding can hide a variance.
};

struct PairSums {
  double count = 0;
  double products = 0;
  Moments x = {};
  Moments y = {};
};

struct Entry {
  double value = 0;  ///< NaN if it is undefined.
  double error = 0;
  /// Whether the sums cancelled, so that they must be taken again around the shared rows' means.
  bool cancelled = false;
  double relative = 0;  ///< The error over the two columns' spreads in those rows.
};

/// No number went through more than `additions` additions on its way into a sum.
Entry entry_of(const PairSums& sums, const Statistic& statistic, Index additions);

/// The exponent that brings a deviation of this size to about 1.
int exponent_for(double deviation);

/// A Euclidean norm whose squares neither overflow nor vanish.
class ScaledNorm {
 public:
  void add(double value) {
    const double size = std::abs(value);
    if (size > unit_) {
      squares_ = 1 + squares_ * (unit_ / size) * (unit_ / size);
      unit_ = size;
    } else if (size > 0) {
      squares_ += (size / unit_) * (size / unit_);
    }
  }
  double value() const { return unit_ * std::sqrt(squares_); }

  static double of(std::span<const ScaledNorm> parts) {
    ScaledNorm total;
    for (const ScaledNorm& part : parts) total.add(part.value());
    return total.value();
  }

 private:
  double unit_ = 0;
  double squares_ = 0;
};

/// A statistic of every pair of columns.
struct Entries {
  Matrix<double> values;
  double error = 0;  ///< A bound on the Frobenius norm of that of the values that are not NaN.
  std::vector<std::vector<Index>> constant_columns = {};  ///< Of each side, for a correlation.
  Index passes = 0;
  double relative = 0;  ///< The largest of any entry.
};

}  // namespace sketchmul
