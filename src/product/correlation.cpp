#include "product/correlation.hpp"

#include <cmath>
#include <numeric>

#include "bounds/rounding.hpp"
#include "core/memory.hpp"

namespace sketchmul {
namespace {

template <class T>
std::vector<double> inverse_deviations(MatrixView<const T> estimate) {
  std::vector<double> inverses(estimate.rows);
  for (Index i = 0; i < estimate.rows; ++i) {
    inverses[i] = estimate(i, i) > 0 ? 1 / std::sqrt(double{estimate(i, i)}) : 0;
  }
  return inverses;
}

/// The change that rescaling a symmetric estimate to a unit diagonal would make: its norm, and the
/// most in a diagonal entry. Infinite if a column that is not `constant` has no variance in it.
template <class T>
ErrorBound rescaling_change(Context& context, ConstView<T> estimate,
                            std::span<const Index> constant) {
  const std::vector<double> inverses = inverse_deviations(estimate);
  const auto varies = [&](Index i) {
    return !std::binary_search(constant.begin(), constant.end(), i);
  };
  double diagonal = 0;
  for (Index i = 0; i < estimate.rows; ++i) {
    if (!varies(i)) continue;
    if (inverses[i] == 0) return unbounded;
    diagonal = std::max(diagonal, std::abs(1.0 - estimate(i, i)));
  }
  std::vector<double> squares(estimate.rows);
  for_each_row(context, estimate.rows, estimate.cols, [&](Index i) {
    const T* row = estimate.row(i);
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (Index j = 0; j < i; ++j) {
      const double change = row[j] * (inverses[i] * inverses[j] - 1);
      sum += change * change;
    }
    squares[i] = 2 * sum + (varies(i) ? std::pow(1.0 - row[i], 2) : 0);
  });
  return {std::sqrt(std::accumulate(squares.begin(), squares.end(), 0.0)), diagonal};
}

}  // namespace

template <class T>
Estimate finished(Context& context, const Problem<T>& problem, ConstView<T> value,
                  Estimate estimate) {
  ErrorBound& bound = estimate.bound;
  // For entries that are each off by this factor.
  const auto scale = [&](double relative) {
    if (relative > 0) bound += relative * (bound + ErrorBound(estimate.norm, 1));
  };
  if (problem.factor != 1) scale(2 * unit_roundoff<double>);
  if (const std::optional<WeighingError>& error = problem.weighted) {
    bound += {error->product, 2 * error->mean * error->mean};
    scale(error->divisor);
  }
  if (problem.scale_error == 0) return estimate;
  const double scaling = problem.scale_error * (2 + problem.scale_error);
  const double entries = static_cast<double>(value.rows) * static_cast<double>(value.cols);
  scale(scaling / std::max(1 - scaling, 0.0));
  bound += scaling * scaling * ErrorBound(std::sqrt(entries), 1);
  if (problem.unit_diagonal) {
    const ErrorBound change = rescaling_change<T>(context, value, problem.constant_columns.front());
    bound += change;
    bound.entry = change.entry < 1 ? bound.entry / (1 - change.entry) : unbounded;
    scale(unit_roundoff<T> + 12 * unit_roundoff<double>);
  }
  return estimate;
}

template <class T>
void finish_correlation(Context& context, const Problem<T>& problem, MatrixView<T> value,
                        Estimate& estimate) {
  const bool symmetric = problem.sides.size() == 1;
  const std::vector<double> inverses =
      symmetric ? inverse_deviations<T>(value) : std::vector<double>(value.cols, 1);
  constexpr T nan = std::numeric_limits<T>::quiet_NaN();
  const auto perfect = static_cast<T>(std::min(perfect_gap<T>, estimate.bound.entry));
  std::vector<T> moves(value.rows);
  for_each_row(context, value.rows, value.cols, [&](Index i) {
    T* row = value.row(i);
    const double own = symmetric ? inverses[i] : 1;
    if (symmetric) row[i] = 0;
    T largest = 0;
#pragma omp simd reduction(max : largest)
    for (Index j = 0; j < value.cols; ++j) {
      row[j] = static_cast<T>(row[j] * (own * inverses[j]));
      largest = std::max(largest, std::abs(row[j]));
    }
    for (Index j = 0; 1 - largest <= perfect && j < value.cols; ++j) {
      if (!(1 - std::abs(row[j]) <= perfect)) continue;
      moves[i] = std::max(moves[i], 1 - std::abs(row[j]));
      row[j] = std::copysign(T{1}, row[j]);
    }
    if (symmetric) row[i] = 1;
    for (const Index j : problem.constant_columns.back()) row[j] = nan;
  });
  for (const Index i : problem.constant_columns.front()) fill(value.row_range(i, 1), nan);
  // Each entry that moved is about one, so the norm bounds the root of their number.
  if (const double moved = std::ranges::max(moves); moved > 0)
    estimate.bound += 1.001 * moved * ErrorBound(estimate.norm + 2 * estimate.bound.frobenius, 1);
}

SKETCHMUL_INSTANTIATE(finished);
SKETCHMUL_INSTANTIATE(finish_correlation);

}  // namespace sketchmul
