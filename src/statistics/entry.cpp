#include "statistics/entry.hpp"

#include <algorithm>
#include <limits>

#include "product/correlation.hpp"

namespace sketchmul {
namespace {

constexpr double roundoff = std::numeric_limits<double>::epsilon() / 2;
constexpr double undefined = std::numeric_limits<double>::quiet_NaN();
// Three digits may be lost before a pair is taken again.
constexpr double most_cancellation = 1024;

/// What rounding has left of one column's sums.
struct Spread {
  /// `unit` is the relative error of a sum of magnitudes.
  Spread(const Moments& moments, double count, double unit)
      // The small constant stands for every square that underflowed.
      : magnitude(moments.squares_added + 0x1p-900),
        sum_error(unit * std::sqrt(moments.rows_added * magnitude)),
        squares(moments.squares - moments.sum * moments.sum / count),
        error(unit * magnitude + (2 * std::abs(moments.sum) + sum_error) * sum_error / count) {}

  double magnitude;
  double sum_error;  ///< By Cauchy and Schwarz, Σ|z| ≤ √(rows·Σz²).
  double squares;    ///< Around the mean of the shared rows.
  double error;      ///< Of that.
};

}  // namespace

Entry entry_of(const PairSums& sums, const Statistic& statistic, Index additions) {
  const double count = sums.count;
  const double divisor = statistic.correlation ? count : count - statistic.ddof;
  if (count < std::max(static_cast<double>(statistic.min_periods), 1.0) || divisor <= 0) {
    return {undefined};
  }
  if (sums.x.constant || sums.y.constant || count == 1) {
    return {statistic.correlation ? undefined : 0};
  }
  // A sum may be the difference of two. The third share, and the 8, cover the subtraction of the
  // centre, the steps below, and the terms of second order.
  const double unit = 3 * roundoff * static_cast<double>(additions + 8);
  const Spread x(sums.x, count, unit);
  const Spread y(sums.y, count, unit);
  const double limit = most_cancellation * unit;
  const bool cancelled = !(x.error <= limit * x.squares && y.error <= limit * y.squares);

  const double products = sums.products - sums.x.sum * sums.y.sum / count;
  const double error = unit * std::sqrt(x.magnitude) * std::sqrt(y.magnitude) +
                       (std::abs(sums.x.sum) * y.sum_error + std::abs(sums.y.sum) * x.sum_error +
                        x.sum_error * y.sum_error) /
                           count;
  const bool resolved = x.squares > x.error && y.squares > y.error;
  const double norms = std::sqrt(x.squares) * std::sqrt(y.squares);
  const double relative = resolved
                              ? error / norms + std::max(x.error / x.squares, y.error / y.squares)
                              : std::numeric_limits<double>::infinity();
  if (!statistic.correlation) {
    const int exponent = -sums.x.exponent - sums.y.exponent;
    const double least = std::numeric_limits<double>::denorm_min();
    return {std::ldexp(products / divisor, exponent),
            std::max(std::ldexp(error / divisor, exponent), least), cancelled, relative};
  }
  if (!resolved) return {0, 1, true, 1};
  const double value = products / norms;
  const double gap = 1 - std::abs(value);
  if (gap > std::min(perfect_gap<double>, relative)) return {value, relative, cancelled, relative};
  const double bound = relative + std::max(gap, 0.0);
  return {std::copysign(1.0, value), bound, cancelled, bound};
}

int exponent_for(double deviation) {
  return deviation > 0 ? -std::clamp(std::ilogb(deviation), -1022, 1022) : 0;
}

}  // namespace sketchmul
