#pragma once

// Bounds that need one number for each column of each side, and no look at the result. Columns are
// listed left and then right, or once for a symmetric product. docs/proofs.md derives them.

#include <span>
#include <vector>

#include "bounds/confidence.hpp"
#include "bounds/tolerance.hpp"
#include "engine/tiling.hpp"

namespace sketchmul {

/// The lengths of the columns, which are the scale of the entries.
class ColumnLengths {
 public:
  /// Not known, so that only the Frobenius norm can be bounded.
  explicit ColumnLengths(const ProductShape& shape) : shape_(shape) {}
  /// From sums of squares that err by a factor of at most 1 + `relative`, and by `lost` besides.
  /// With the columns' `sums`, the lengths are those about the means.
  ColumnLengths(const ProductShape& shape, std::span<const double> squares, double relative,
                double lost, std::span<const double> sums = {});

  bool known() const { return !least_.empty(); }
  const ProductShape& shape() const { return shape_; }

  /// Of a vector with a number for each column of one side.
  struct Extent {
    double norm = 0;
    double largest = 0;
    double relative = 0;  ///< The largest over the length of its column.
  };
  struct Extents {
    Extent left;
    Extent right;
  };
  Extents extents(std::span<const double> sizes) const;

  /// For an error with |Eᵢⱼ| ≤ sizeᵢ·sizeⱼ.
  ErrorBound outer(std::span<const double> sizes) const;

 private:
  ProductShape shape_;
  std::vector<double> least_;
};

/// What rounding terms to integers, stochastically, does to their sum. From their `RoundingRow`s.
ErrorBound stochastic_rounding_bound(const ColumnLengths& lengths, MatrixView<const double> totals,
                                     Risk risk);

/// The error of a sample of terms aₖbₖᵀ, as a function of its threshold τ. With each column times
/// its scale, a term's weight is at least the product of its two peaks, maxᵢ|aₖᵢ| and maxⱼ|bₖⱼ|.
class PeakSampleBound {
 public:
  /// `fourths` has Σₖ (1 − weightₖ/cap)₊·aₖᵢ⁴/peakₖ² for each scaled column. No τ may pass that
  /// cap.
  PeakSampleBound(const ColumnLengths& lengths, std::span<const double> scales,
                  std::span<const double> fourths, Risk risk);
  ErrorBound at(double threshold) const;

 private:
  double x_;
  ErrorBound range_;      // For a threshold of one.
  ErrorBound deviation_;  // The same.
};

/// The x with which two-sided bounds of e⁻ˣ on every entry fail with this probability in all.
inline double union_exponent(const ProductShape& shape, double probability) {
  const double entries = static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  return std::log((shape.symmetric ? entries + static_cast<double>(shape.rows) : 2 * entries) /
                  probability);
}

}  // namespace sketchmul
