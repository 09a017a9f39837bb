#include "bounds/entrywise.hpp"

#include "bounds/rounding.hpp"
#include "engine/algebra.hpp"
#include "engine/arithmetic.hpp"
#include "kernels/packed_operand.hpp"

namespace sketchmul {
namespace {

/// Far more than the rounding of a run's sums in float32, and of the figures here.
constexpr double figure_slack = 1.001;

template <class Size>
std::vector<double> for_columns(Index count, Size size) {
  std::vector<double> sizes(count);
  for (Index j = 0; j < count; ++j) sizes[j] = size(j);
  return sizes;
}

ErrorBound outer_product(const ColumnLengths::Extent& left, const ColumnLengths::Extent& right) {
  if (left.largest == 0 || right.largest == 0) return {0, 0};
  return {left.norm * right.norm, left.relative * right.relative};
}

}  // namespace

ColumnLengths::ColumnLengths(const ProductShape& shape, std::span<const double> squares,
                             double relative, double lost, std::span<const double> sums)
    : shape_(shape) {
  const auto terms = static_cast<double>(shape.terms);
  least_ = for_columns(std::ssize(squares), [&](Index j) {
    // A sum errs by `relative` times √(terms·squares), and its square over the terms by twice that.
    const double mean = sums.empty() ? 0 : sums[j] * (sums[j] / terms) + 3 * relative * squares[j];
    const double square = (1 - relative) * squares[j] - lost - mean;
    return square > 0 && std::isfinite(square) ? std::sqrt(square) : 0;
  });
}

ColumnLengths::Extents ColumnLengths::extents(std::span<const double> sizes) const {
  const auto extent = [&](Index first, Index count) {
    Extent found{norm_of(row_major(sizes.data() + first, 1, count))};
    for (Index j = first; j < first + count; ++j) {
      if (sizes[j] == 0) continue;
      found.largest = std::max(found.largest, sizes[j]);
      found.relative = std::max(found.relative, sizes[j] / (known() ? least_[j] : 0));
    }
    return std::isfinite(found.norm) ? found : Extent{unbounded, unbounded, unbounded};
  };
  const Extent left = extent(0, shape_.rows);
  return {left, shape_.symmetric ? left : extent(shape_.rows, shape_.cols)};
}

ErrorBound ColumnLengths::outer(std::span<const double> sizes) const {
  const auto [left, right] = extents(sizes);
  return figure_slack * outer_product(left, right);
}

// With the rounded sides A + F and B + G, the error is (FᵀB + AᵀG) + FᵀG. The numbers of F and G
// are independent, lie in intervals one step long, and have a mean of zero but for their bias.
ErrorBound stochastic_rounding_bound(const ColumnLengths& lengths, MatrixView<const double> totals,
                                     Risk risk) {
  if (totals.empty()) return {0, 0};
  const ProductShape& shape = lengths.shape();
  const auto extents = [&](auto size) { return lengths.extents(for_columns(totals.cols, size)); };
  const auto root = [&](RoundingRow row, Index j) { return std::sqrt(totals(row, j)); };
  const auto ceiling = [&](Index j) { return root(column_squares, j) + root(step_squares, j); };
  const auto [s, t] = extents([&](Index j) { return std::sqrt(root(step_fourths, j)); });
  const auto [a, b] = extents([&](Index j) { return std::sqrt(root(length_fourths, j)); });
  const auto [ceiling_a, ceiling_b] = extents(ceiling);
  const auto [steps_a, steps_b] = extents([&](Index j) { return root(step_squares, j); });
  const ErrorBound bias =
      rounding_bias * (outer_product(steps_a, ceiling_b) + outer_product(ceiling_a, steps_b));

  // Azuma and Hoeffding, for each entry. By Cauchy–Schwarz over the runs, this is its deviation.
  const ErrorBound first = outer_product(s, b);
  const ErrorBound second = outer_product(a, t);
  const double deviation = std::hypot(first.entry, second.entry) / 2;
  const double x = risk.split(0.3).spend();
  double entry = deviation * std::sqrt(2 * union_exponent(shape, std::exp(-x)));

  // Hsu, Kakade and Zhang: the root of the variance of all entries, and of the most in any one
  // direction. First for the linear part, and then for FᵀG.
  double whole = std::hypot(first.frobenius, second.frobenius) / 2;
  const double widest = (s.largest * b.norm + a.norm * t.largest) / 2;
  const double tail = std::sqrt(2 * risk.split(0.6).spend());
  const double run =
      std::sqrt(std::min<double>(static_cast<double>(shape.terms), longest_integer_run));
  double rest = run / 2 * t.norm * (s.norm + 2 * s.largest * std::sqrt(risk.split(0.3).spend()));

  if (shape.symmetric) {
    // On the diagonal one error counts twice, and its squares add up. Those have been measured.
    const auto noise =
        extents([&](Index j) {
          const double vanished = std::min(totals(step_squares, j), underflow<float>(shape.terms));
          return std::sqrt(totals(squared_errors, j) + vanished) +
                 rounding_error<float>(4) * ceiling(j) + rounding_bias * root(step_squares, j);
        }).left;
    const double on_diagonal =
        std::log(2.0 * static_cast<double>(shape.rows)) + std::move(risk).spend();
    entry =
        std::max(entry, 2 * deviation * std::sqrt(on_diagonal) + noise.relative * noise.relative);
    whole = std::sqrt(whole * whole + s.largest * a.largest * s.norm * a.norm / 2);
    rest += noise.largest * noise.norm;
  }
  const ErrorBound bound = figure_slack * (bias + ErrorBound(whole + widest * tail + rest, entry));
  return std::isnan(bound.frobenius) ? ErrorBound(unbounded) : bound;
}

PeakSampleBound::PeakSampleBound(const ColumnLengths& lengths, std::span<const double> scales,
                                 std::span<const double> fourths, Risk risk)
    : x_(union_exponent(lengths.shape(), std::exp(-std::move(risk).spend()))),
      range_(lengths.outer(for_columns(
          std::ssize(scales), [&](Index j) { return fourths[j] == 0 ? 0 : 1 / scales[j]; }))),
      deviation_(lengths.outer(for_columns(std::ssize(scales), [&](Index j) {
        return std::sqrt(std::sqrt(fourths[j])) / scales[j];
      }))) {}

// Bernstein: a term errs by at most τ in an entry, whose variance is at most
// τ·√(fourthsᵢ·fourthsⱼ).
ErrorBound PeakSampleBound::at(double threshold) const {
  const ErrorBound jump = threshold * x_ / 3 * range_;
  const ErrorBound spread = std::sqrt(2 * x_ * threshold) * deviation_;
  return jump + ErrorBound(std::hypot(jump.frobenius, spread.frobenius),
                           std::hypot(jump.entry, spread.entry));
}

}  // namespace sketchmul
