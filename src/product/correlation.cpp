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

}  // namespace

template <class T>
double rescaling_change(Context& context, ConstView<T> estimate, std::span<const Index> constant) {
  const std::vector<double> inverses = inverse_deviations(estimate);
  const auto varies = [&](Index i) {
    return !std::binary_search(constant.begin(), constant.end(), i);
  };
  for (Index i = 0; i < estimate.rows; ++i) {
    if (inverses[i] == 0 && varies(i)) return std::numeric_limits<double>::infinity();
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
  return std::sqrt(std::accumulate(squares.begin(), squares.end(), 0.0));
}

template <class T>
Estimate finished(Context& context, const Problem<T>& problem, ConstView<T> value,
                  Estimate estimate) {
  // The factor is rounded too.
  estimate.error_bound += 2 * unit_roundoff<double> * estimate.norm;
  if (const std::optional<WeighingError>& error = problem.weighted) {
    estimate.error_bound += error->product;
    if (error->divisor > 0)
      estimate.error_bound += error->divisor * (estimate.norm + estimate.error_bound);
  }
  if (problem.scale_error == 0) return estimate;
  const double scaling = problem.scale_error * (2 + problem.scale_error);
  const double entries = static_cast<double>(value.rows) * static_cast<double>(value.cols);
  estimate.error_bound +=
      scaling / std::max(1 - scaling, 0.0) * (estimate.norm + estimate.error_bound) +
      std::sqrt(entries) * scaling * scaling;
  if (problem.unit_diagonal) {
    const double change = rescaling_change<T>(context, value, problem.constant_columns.front());
    estimate.error_bound +=
        change + (unit_roundoff<T> + 12 * unit_roundoff<double>)*(estimate.norm + change);
  }
  return estimate;
}

template <class T>
void finish_correlation(Context& context, MatrixView<T> estimate, bool symmetric,
                        std::span<const Index> constant_rows,
                        std::span<const Index> constant_cols) {
  const std::vector<double> inverses =
      symmetric ? inverse_deviations<T>(estimate) : std::vector<double>(estimate.cols, 1);
  constexpr T nan = std::numeric_limits<T>::quiet_NaN();
  for_each_row(context, estimate.rows, estimate.cols, [&](Index i) {
    T* row = estimate.row(i);
    const double own = symmetric ? inverses[i] : 1;
#pragma omp simd
    for (Index j = 0; j < estimate.cols; ++j) {
      row[j] = std::clamp<T>(static_cast<T>(row[j] * (own * inverses[j])), -1, 1);
    }
    if (symmetric) row[i] = 1;
    for (const Index j : constant_cols) row[j] = nan;
  });
  for (const Index i : constant_rows) fill(estimate.row_range(i, 1), nan);
}

template double rescaling_change<float>(Context&, ConstView<float>, std::span<const Index>);
template double rescaling_change<double>(Context&, ConstView<double>, std::span<const Index>);
template Estimate finished(Context&, const Problem<float>&, ConstView<float>, Estimate);
template Estimate finished(Context&, const Problem<double>&, ConstView<double>, Estimate);
template void finish_correlation(Context&, MatrixView<float>, bool, std::span<const Index>,
                                 std::span<const Index>);
template void finish_correlation(Context&, MatrixView<double>, bool, std::span<const Index>,
                                 std::span<const Index>);

}  // namespace sketchmul
