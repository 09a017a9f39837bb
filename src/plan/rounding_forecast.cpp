#include "plan/rounding_forecast.hpp"

#include <cmath>
#include <vector>

#include "kernels/load.hpp"
#include "plan/rates.hpp"

namespace sketchmul {
namespace {

constexpr Index standard_run = 64;
constexpr Index short_run = 16;

/// Each term counts for its weight, since its error is multiplied by its other factor.
template <class T>
RoundingForecast forecast_side(MatrixView<const T> side, std::span<const T> weights) {
  const Range terms{0, side.rows};
  const Index columns = std::min<Index>(side.cols, limits::rounding_columns);
  double signal = 0;  // The next five are sums over the columns.
  double squares = 0;
  double fourths = 0;
  double peaks[2] = {};  // Of short runs and of standard ones, for each term.
  double weighted_peaks = 0;
  for (Index c = 0; c < columns; ++c) {
    const Index j = c * (side.cols - 1) / std::max<Index>(columns - 1, 1);
    double own = 0;
    for (Index r = 0; r < terms.pieces(standard_run); ++r) {
      const Range run = terms.piece(r, standard_run);
      double peak = 0;
      double run_weight = 0;
      for (Index p = 0; p < run.pieces(short_run); ++p) {
        const Range part = run.piece(p, short_run);
        double local = 0;
        for (Index i = part.first; i < part.end(); ++i) {
          const double square = double{side(i, j)} * side(i, j);
          local = std::max(local, square);
          own += square;
          signal += weights[i] * square;
          run_weight += weights[i];
        }
        peaks[0] += local * static_cast<double>(part.count);
        peak = std::max(peak, local);
      }
      peaks[1] += peak * static_cast<double>(run.count);
      weighted_peaks += peak * run_weight;
    }
    squares += own;
    fourths += own * own;
  }
  if (!(signal > 0 && std::isfinite(weighted_peaks))) return {};
  // From 16 terms to 64 is two doublings, and the growth slows as runs get longer.
  return {std::sqrt(weighted_peaks / signal), std::pow(peaks[1] / peaks[0], 0.2),
          squares * squares / fourths / static_cast<double>(columns)};
}

}  // namespace

double RoundingForecast::step(const Encoding& encoding, Index run) const {
  const auto terms = static_cast<double>(run);
  const double peak = peak_to_rms * std::pow(peak_growth, std::log2(terms / standard_run));
  // Of two halves of a run, the longer has this much more than its share of the squares.
  const double excess = encoding.sums_per_word == 2 ? 1 + 1.13 / std::sqrt(terms) : 1;
  const double root = std::sqrt(terms / encoding.sums_per_word);
  const double by_length = root * std::sqrt(excess) / (encoding.longest() - root);
  // Each run takes the larger of the two, and where they are close either may be.
  return std::pow(std::pow(peak / encoding.levels, 8) + std::pow(by_length, 8), 1.0 / 8);
}

template <class T>
RoundingForecast forecast_rounding(std::span<const MatrixView<const T>> sides) {
  RoundingForecast all{0, 1, 1};
  std::vector<T> weights(sides.front().rows);
  for (std::size_t s = 0; s < sides.size(); ++s) {
    squared_row_norms<T>(sides[sides.size() - 1 - s], weights.data());
    const RoundingForecast side = forecast_side<T>(sides[s], weights);
    all = {std::hypot(all.peak_to_rms, side.peak_to_rms / std::sqrt(sides.size())),
           std::max(all.peak_growth, side.peak_growth), std::min(all.evenness, side.evenness)};
  }
  return all;
}

template RoundingForecast forecast_rounding(std::span<const MatrixView<const float>>);
template RoundingForecast forecast_rounding(std::span<const MatrixView<const double>>);

}  // namespace sketchmul
