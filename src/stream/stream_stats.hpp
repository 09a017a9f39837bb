#pragma once

#include <span>
#include <vector>

#include "sketchmul/product.hpp"

// The figures that an accumulator keeps beside its sum. docs/proofs.md uses the same letters.
namespace sketchmul {

/// A mean, as the sum of two rows, so that it keeps its digits however small the spread is.
struct SplitMean {
  std::vector<double> high;
  std::vector<double> low;
};

/// What is known of some rows, and of the error in their Gram matrix.
struct StreamStats {
  Index rows = 0;
  Index samples = 0;
  Index directions = 0;
  Index sums = 0;        ///< How many batches and merges went in.
  double deviation = 0;  ///< σ, whose square bounds the mean squared sampling error.
  double range = 0;      ///< τ, the largest threshold that was used.
  double rounding = 0;   ///< Bounds every other error, in the Frobenius norm.
  double entry = 0;  ///< The largest bound on the entries of any batch, which holds for their sum.
  /// The coarsest arithmetic of any batch that was not multiplied exactly.
  Precision precision = Precision::float64;
  SplitMean mean = {};  ///< Empty without centring.

  /// Takes in other rows. Under centring, returns the row whose square must be added to the two
  /// Gram matrices to centre them on the joint mean; otherwise nothing.
  std::vector<double> join(const StreamStats& other);

  /// Bounds the sampling error, except with probability δ.
  double sampling_bound(double delta) const;
};

/// How large σ and τ may grow while the bound still meets the tolerance.
struct ErrorBudget {
  /// For a stream that has come as far as `stats`, and whose Gram matrix has at least this norm.
  ErrorBudget(const Options& options, const StreamStats& stats, double norm);

  /// The σ that further rows may add, when `spent` has gone already.
  double spare(double spent) const;

  double deviation = 0;
  double range = 0;
};

/// A lower bound on the norm of a growing Gram matrix that never looks at the sample, so that the
/// thresholds it steers are independent of the numbers that choose the terms.
class NormFloor {
 public:
  double value() const;
  /// Adds a batch with this trace, whose Gram matrix is at least that of `part`.
  void add_part(MatrixView<const double> part, double trace);
  /// Tells the norm of the last batch.
  void add_norm(double norm);
  /// Adds rows of which nothing else is known.
  void add_other(double norm);

 private:
  Matrix<double> leading_;  // Its Gram matrix lies below that of the batches.
  double trace_ = 0;
  double from_parts_ = 0;
  double from_norms_ = 0;
  double others_ = 0;
};

}  // namespace sketchmul
