#include "engine/rounding_forecast.hpp"

#include <cmath>
#include <vector>

#include "kernels/load.hpp"

namespace sketchmul {
namespace {

constexpr Index most_columns = 96;
constexpr Index standard_run = 64;
constexpr Index short_run = 16;

/// Sums over the columns of a sample.
class ColumnEvidence {
 public:
  /// Each term counts for its weight, since its error is multiplied by its other factor.
  void add(std::span<const float> column, std::span<const double> weights) {
    const Range terms{0, std::ssize(column)};
    double squares = 0;
    float largest = 0;
    for (Index r = 0; r < terms.pieces(standard_run); ++r) {
      const Range run = terms.piece(r, standard_run);
      double peak = 0;
      double run_weight = 0;
      for (Index p = 0; p < run.pieces(short_run); ++p) {
        const Range part = run.piece(p, short_run);
        float local = 0;
        for (Index i = part.first; i < part.end(); ++i) {
          local = std::max(local, std::abs(column[i]));
          squares += double{column[i]} * column[i];
          signal_ += weights[i] * column[i] * column[i];
          run_weight += weights[i];
        }
        short_peaks_ += double{local} * local * static_cast<double>(part.count);
        peak = std::max<double>(peak, local);
        largest = std::max(largest, local);
      }
      peaks_ += peak * peak * static_cast<double>(run.count);
      weighted_peaks_ += peak * peak * run_weight;
    }
    squares_ += squares;
    fourth_powers_ += squares * squares;
    ++columns_;
    if (std::isnormal(largest)) add_errors(column, largest);
  }

  RoundingForecast forecast() const {
    if (!(signal_ > 0 && std::isfinite(weighted_peaks_))) return {};
    // From 16 terms to 64 is two doublings, and the growth slows as runs get longer.
    return {std::sqrt(weighted_peaks_ / signal_), std::pow(peaks_ / short_peaks_, 0.2),
            squares_ * squares_ / fourth_powers_ / columns_, coherent_ > 1.5 * incoherent_};
  }

 private:
  /// Rounds as int8 would. Errors that are independent add up to the root of their squares, both
  /// alone and times the sign of their number.
  void add_errors(std::span<const float> column, float largest) {
    const float scale = 61.8F / largest;
    float sum = 0;
    float signed_sum = 0;
    float squares = 0;
    for (const float x : column) {
      const float scaled = std::abs(x) * scale;
      const float error = scaled - ((scaled + 0x1p23F) - 0x1p23F);
      sum += error;
      signed_sum += std::copysign(1.0F, x) * error;
      squares += error * error;
    }
    const double squared_step = 1 / (double{scale} * scale);
    coherent_ += squared_step * (sum * sum + signed_sum * signed_sum) / 2;
    incoherent_ += squared_step * squares;
  }

  double columns_ = 0;
  double signal_ = 0;
  double squares_ = 0;
  double fourth_powers_ = 0;
  double peaks_ = 0;
  double short_peaks_ = 0;
  double weighted_peaks_ = 0;
  double coherent_ = 0;
  double incoherent_ = 0;
};

}  // namespace

double RoundingForecast::step(const Encoding& encoding, Index run) const {
  const auto terms = static_cast<double>(run);
  const double peak = peak_to_rms * std::pow(peak_growth, std::log2(terms / standard_run));
  // Of two halves of a run, the longer has this much more than its share of the squares.
  const double excess = encoding.sums_per_word == 2 ? 1 + 1.13 / std::sqrt(terms) : 1;
  const double root = std::sqrt(terms / encoding.sums_per_word);
  const double by_length = root * std::sqrt(excess) / (encoding.longest() - root / 2);
  // Each run takes the larger of the two, and where they are close either may be.
  return std::pow(std::pow(peak / encoding.levels, 8) + std::pow(by_length, 8), 1.0 / 8);
}

template <class T>
RoundingForecast forecast_rounding(std::span<const MatrixView<const T>> sides) {
  const Index terms = sides.front().rows;
  Matrix<T> squares(2, terms);
  squared_row_norms<T>(sides.front(), &squares(0, 0));
  squared_row_norms<T>(sides.back(), &squares(1, 0));
  std::vector<double> weights(terms);
  for (Index i = 0; i < terms; ++i) weights[i] = std::sqrt(double{squares(0, i)} * squares(1, i));
  RoundingForecast all{0, 1, 1, false};
  for (Index s = 0; s < std::ssize(sides); ++s) {
    // As in the kernel, the factors of a term are balanced.
    std::vector<double> factors(terms);
    for (Index i = 0; i < terms; ++i) {
      if (weights[i] > 0) factors[i] = std::sqrt(weights[i] / squares(s, i));
    }
    ColumnEvidence evidence;
    std::vector<float> column(terms);
    const Index columns = std::min(sides[s].cols, most_columns);
    for (Index c = 0; c < columns; ++c) {
      const Index j = c * sides[s].cols / columns;
      for (Index i = 0; i < terms; ++i) column[i] = static_cast<float>(sides[s](i, j) * factors[i]);
      evidence.add(column, weights);
    }
    const RoundingForecast side = evidence.forecast();
    all = {std::hypot(all.peak_to_rms, side.peak_to_rms / std::sqrt(sides.size())),
           std::max(all.peak_growth, side.peak_growth), std::min(all.evenness, side.evenness),
           all.biased || side.biased};
  }
  return all;
}

template RoundingForecast forecast_rounding(std::span<const MatrixView<const float>>);
template RoundingForecast forecast_rounding(std::span<const MatrixView<const double>>);

}  // namespace sketchmul
