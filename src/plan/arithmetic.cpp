#include "plan/arithmetic.hpp"

#include <cmath>

#include "bounds/entrywise.hpp"
#include "bounds/rounding.hpp"
#include "engine/runs.hpp"
#include "kernels/load.hpp"
#include "kernels/packed_operand.hpp"

namespace sketchmul {
namespace {

// Peaks are measured in runs of these lengths.
constexpr Index standard_run = 64;
constexpr Index short_run = 16;

/// Each term counts for its weight, since its error is multiplied by its other factor.
template <class T>
RoundingForecast forecast_side(MatrixView<const T> side, std::span<const T> weights) {
  const Range terms{0, side.rows};
  RoundingForecast found{.longest_column = 0};
  double signal = 0;  // These five are sums over the columns.
  double squares = 0;
  double fourths = 0;
  double peaks[2] = {};  // Of short runs and of standard ones, for each term.
  double weighted_peaks = 0;
  for (Index j = 0; j < side.cols; ++j) {
    double own = 0;
    double largest = 0;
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
      largest = std::max(largest, peak);
    }
    squares += own;
    fourths += own * own;
    found.longest_column = std::max(found.longest_column, own);
    found.peaky = found.peaky || largest >= limits::peaky_share * own;
  }
  if (!(signal > 0 && std::isfinite(weighted_peaks))) return {.peaky = true};
  const auto columns = static_cast<double>(side.cols);
  // From 16 terms to 64 is two doublings, and the growth slows as runs get longer.
  return {std::sqrt(weighted_peaks / signal), std::pow(peaks[1] / peaks[0], 0.2),
          squares * squares / fourths / columns, found.longest_column * columns / squares,
          found.peaky};
}

/// The errors of rounding to integers, after `stochastic_rounding_bound`.
void forecast_integers(const ProductShape& shape, const Encoding& encoding,
                       const RoundingForecast& rounding, double delta, ArithmeticOption& option) {
  const auto terms = static_cast<double>(shape.terms);
  const Index run = integer_run(shape.terms, option.arithmetic.run);
  const double step = option.step = rounding.step(encoding, run);
  const auto side = static_cast<double>(std::min(shape.rows, shape.cols));
  // Squared errors add up on the diagonal, where the columns share the sum of the terms' norms.
  const double inflation = shape.symmetric ? step * step / 6 : 0;
  const double diagonal = inflation * std::sqrt(terms / (rounding.evenness * side));
  const double tail = 2 * std::sqrt(std::log(3 / delta) * rounding.longest_column / side);
  // Heavy tails make the steps of the runs differ.
  const double uneven =
      expected::uneven_runs *
      std::sqrt(std::max(rounding.peak_to_rms / RoundingForecast().peak_to_rms, 1.0));
  option.noise = uneven * (1 + 2 * step) * (1 + tail) * step / std::sqrt(2.0) + diagonal;
  option.true_noise = std::hypot(step / std::sqrt(3.0), diagonal);
  option.worst_case += 2 * rounding_bias * step;

  const double deviations = std::sqrt(union_exponent(shape, delta / 4)) *
                            (shape.symmetric ? expected::diagonal_entry : 1);
  const double worst = 1 + expected::worst_column * std::sqrt(static_cast<double>(run) / terms);
  option.entry =
      expected::uneven_entry * (worst * deviations * step / std::sqrt(terms) + inflation);
  option.peaky_entry = expected::peaky_entry * deviations / encoding.levels;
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
  RoundingForecast all{0, 1};
  std::vector<T> weights(sides.front().rows);
  for (std::size_t s = 0; s < sides.size(); ++s) {
    squared_row_norms<T>(sides[sides.size() - 1 - s], weights.data());
    const RoundingForecast side = forecast_side<T>(sides[s], weights);
    all = {std::hypot(all.peak_to_rms, side.peak_to_rms / std::sqrt(sides.size())),
           std::max(all.peak_growth, side.peak_growth), std::min(all.evenness, side.evenness),
           std::max(all.longest_column, side.longest_column), all.peaky || side.peaky};
  }
  return all;
}

SKETCHMUL_INSTANTIATE(forecast_rounding);

ArithmeticOption working_arithmetic(const ProductShape& shape, Precision working) {
  return {{working}, 1, shape.flops_per_term()};
}

std::vector<ArithmeticOption> narrow_arithmetic(const ProductShape& shape, Precision working,
                                                const NarrowKernels& kernels,
                                                const RoundingForecast& rounding, double delta) {
  const double unit =
      working == Precision::float64 ? 0.5 : 1;  // The cost of an operation in float32.
  const auto width = static_cast<double>(shape.term_width());
  // Tiles on the diagonal, and at an edge, are multiplied whole.
  const double overhang =
      integer_block * (shape.symmetric ? expected::diagonal_overhang : expected::edge_overhang) /
      static_cast<double>(std::min(shape.rows, shape.cols));
  std::vector<ArithmeticOption> options;
  for (const KernelRow& kernel : kernels.rows) {
    const bool rounds = Arithmetic{kernel.precision}.is_integer();
    for (Index longest = rounds ? 32 : longest_integer_run; longest <= longest_integer_run;
         longest *= 2) {
      const double rate = kernel.rate_in_runs_of(integer_run(shape.terms, longest));
      const double multiplying = shape.flops_per_term() * (1 + std::min(overhang, 1.0)) / rate;
      const double packing = width * (rounds ? rates::pack_integer : rates::pack_float);
      ArithmeticOption option{
          {kernel.precision, longest},
          rate / unit,
          kernels.forced ? 0 : unit * (multiplying + packing) + width * rates::read};
      option.worst_case = rounding_error<float>(rounding_depth(shape, option.arithmetic, working));
      if (rounds)
        forecast_integers(shape, kernel.integer_kernel().encoding, rounding, delta, option);
      option.true_noise += expected::float32_error;
      option.entry += option.worst_case;
      options.push_back(option);
      if (longest >= shape.terms) break;
    }
  }
  return options;
}

std::optional<WholePlan> plan_whole_numbers(const ProductShape& shape, double largest) {
  const auto terms = static_cast<double>(shape.terms);
  const double in_float64 = active_kernel(Precision::float64)->rate;
  std::optional<WholePlan> best;
  for (const Precision precision : {Precision::int8, Precision::int16}) {
    const KernelRow& kernel = *active_kernel(precision);
    const Encoding& encoding = kernel.integer_kernel().encoding;
    for (Index longest = longest_integer_run; longest >= 16; longest /= 2) {
      const Index run = integer_run(shape.terms, longest);
      const double in_a_sum = static_cast<double>(run) / encoding.sums_per_word;
      const double limit = std::floor(
          std::min({static_cast<double>(encoding.levels), encoding.longest() / std::sqrt(in_a_sum),
                    std::sqrt(largest_exact_sum / 2 / terms)}));
      // A run ends in float64, which takes twice as long.
      const double speed = kernel.rate_in_runs_of(run / 2) / in_float64;
      const double cost = rates::whole_call +
                          terms * (shape.flops_per_term() / speed +
                                   rates::whole_number * static_cast<double>(shape.term_width()));
      if (largest <= limit && cost < (best ? best->cost : terms * shape.flops_per_term()))
        best = {{precision, longest, true}, limit, speed, cost};
    }
  }
  return best;
}

}  // namespace sketchmul
