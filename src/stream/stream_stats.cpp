#include "stream/stream_stats.hpp"

#include <cmath>

#include "core/memory.hpp"
#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"

namespace sketchmul {
namespace {

// Rounding that is still to come takes the rest of the tolerance.
constexpr double aim = 0.95;
constexpr double range_share = 0.06;
constexpr Index leading_rows = 16;

/// The x with 2e⁻ˣ = δ, less the thousandth of δ that the batches' own bounds may spend, and
/// that for the mass of the samples.
double exponent_for(double delta) {
  return std::log(2.0) - std::log(0.998 * delta);
}

/// Moves `mean` towards `other` by this share, and returns the difference that there was.
std::vector<double> blend(SplitMean& mean, const SplitMean& other, double share) {
  std::vector<double> gap(mean.high.size());
  for (std::size_t j = 0; j < gap.size(); ++j) {
    gap[j] = (other.high[j] - mean.high[j]) + (other.low[j] - mean.low[j]);
    const double low = mean.low[j] + share * gap[j];
    const double high = mean.high[j] + low;
    mean.low[j] = low - (high - mean.high[j]);
    mean.high[j] = high;
  }
  return gap;
}

}  // namespace

std::vector<double> StreamStats::join(const StreamStats& other) {
  if (other.rows == 0) return {};
  std::vector<double> row;
  if (rows == 0) {
    mean = other.mean;
  } else {
    const double share = static_cast<double>(other.rows) / static_cast<double>(rows + other.rows);
    row = blend(mean, other.mean, share);
    for (double& entry : row) entry *= std::sqrt(share * static_cast<double>(rows));
  }
  rows += other.rows;
  samples += other.samples;
  sums += other.sums;
  directions = std::max(directions, other.directions);
  deviation = std::hypot(deviation, other.deviation);
  range = std::max(range, other.range);
  rounding += other.rounding;
  entry = std::max(entry, other.entry);
  precision = std::min(precision, other.precision);
  return row;
}

// Bernstein's inequality in Hilbert space, in Pinelis' form. The first factor is for rounding the
// samples' mass beyond its mean.
double StreamStats::sampling_bound(double delta) const {
  const double x = exponent_for(delta);
  return 1.002 * (deviation * std::sqrt(2 * x) + 2 * x * range / 3);
}

ErrorBudget::ErrorBudget(const Options& options, const StreamStats& stats, double norm) {
  // atol does not grow with the rows, so it is let out slowly.
  const double atol = options.atol * (1 - 1 / std::sqrt(static_cast<double>(stats.sums) + 2));
  // The estimate's norm may fall short of the true one by the bound, which costs a second rtol.
  const double allowed = aim * (atol + options.rtol * norm) / (1 + 2 * options.rtol);
  const double bound = std::max(allowed - stats.rounding, 0.0);
  const double x = exponent_for(options.delta);
  deviation = (1 - range_share) * bound / std::sqrt(2 * x);
  range = range_share * bound * 3 / (2 * x);
}

double ErrorBudget::spare(double spent) const {
  return spent < deviation ? std::sqrt(deviation - spent) * std::sqrt(deviation + spent) : 0;
}

// For positive semidefinite A and B, ‖A + B‖² ≥ ‖A‖² + ‖B‖².
double NormFloor::value() const {
  return std::hypot(others_, std::max(from_parts_, from_norms_));
}

void NormFloor::add_norm(double norm) {
  from_norms_ = std::hypot(from_norms_, norm);
}

void NormFloor::add_other(double norm) {
  others_ = std::hypot(others_, norm);
}

void NormFloor::add_part(MatrixView<const double> part, double trace) {
  trace_ += trace;
  double left_out = trace_;
  double norm = 0;
  Matrix<double> all(leading_.rows() + part.rows, part.cols);
  if (all.rows() > 0) {
    copy(leading_.view(), all.view());
    copy(part, all.view().row_range(leading_.rows(), part.rows));
    const Eigensystem system =
        symmetric_eigensystem(multiplied<double>(all.view(), all.view().transposed()).view());
    const Index kept = std::min(all.rows(), leading_rows);
    leading_ = multiplied<double>(system.vectors.view().row_range(0, kept), all.view());
    for (const double value : system.values) {
      norm = std::hypot(norm, value);
      left_out -= value;
    }
  }
  // What was left out has the least norm if it is spread evenly over all directions.
  from_parts_ =
      std::hypot(norm, std::max(left_out, 0.0) / std::sqrt(static_cast<double>(part.cols)));
}

}  // namespace sketchmul
