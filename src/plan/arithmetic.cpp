#include "plan/arithmetic.hpp"

#include <array>
#include <cmath>

#include "bounds/probes.hpp"
#include "engine/float_kernels.hpp"
#include "engine/integer_panels.hpp"
#include "plan/rates.hpp"

namespace sketchmul {
namespace {

constexpr std::array<Index, 7> probe_counts = {4, 8, 12, 16, 32, 48, 96};
/// Fewer would fail on a mild surprise, and a forced precision should stand.
constexpr double least_forced_probes = 8;
constexpr std::array<Index, 4> integer_runs = {64, 128, 256, 512};

/// The margin to plan for. It leaves room for a forecast that errs, and the more where more probes
/// would cost little.
double safe_margin(const ProductShape& shape, Index probes, double delta) {
  return (1 + 2 / static_cast<double>(probes)) *
         rounding_margin(shape, probes, attempt_share * delta);
}

/// A kernel at one of its settings.
struct KernelSetting {
  Arithmetic arithmetic;
  double rate;
  double error;  // Of one rounded number, relative, in root mean square.
};

std::vector<KernelSetting> settings_of(const KernelRow& kernel, Index terms,
                                       const RoundingForecast& rounding) {
  const KernelFormat& format = kernel.format;
  if (!format.encoding) return {{{format.precision}, kernel.rate, format.error}};
  std::vector<KernelSetting> settings;
  for (const Index longest : integer_runs) {
    const Index run = integer_run(terms, longest);
    const double error =
        rounding.step(*format.encoding, run) / std::sqrt(rounding.biased ? 6.0 : 12.0);
    settings.push_back(
        {{format.precision, 0, longest, rounding.biased}, kernel.rate_in_runs_of(run), error});
    if (longest >= std::min(terms, format.longest_run)) break;
  }
  return settings;
}

/// For one term, without probes. `unit` is the cost of an operation in float32.
double multiplying_cost(const ProductShape& shape, const KernelRow& kernel, double rate,
                        double unit) {
  const auto width = static_cast<double>(shape.term_width());
  const auto side = static_cast<double>(std::min(shape.rows, shape.cols));
  const double entries = static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  const bool by_library = !kernel.format.encoding && !packs_floats(shape, sizeof(float));
  // Blocks on the diagonal, and tiles at an edge, are multiplied whole.
  const double overhang =
      kernel.tile.cols == 0 ? (shape.symmetric ? 48 : 0)
                            : static_cast<double>(kernel.tile.cols) * (shape.symmetric ? 1.5 : 0.5);
  return unit * (shape.flops_per_term() * (1 + std::min(overhang / side, 1.0)) / rate +
                 width * kernel.format.packing) +
         (by_library ? rates::widen * entries : 0);
}

}  // namespace

double rounding_margin(const ProductShape& shape, Index probes, double delta) {
  const auto side = static_cast<double>(std::min(shape.rows, shape.cols));
  return probe_margin(probes, delta, std::min(expected::uneven_rounding / side, 1.0));
}

ArithmeticOption working_arithmetic(const ProductShape& shape, Precision working) {
  return {{working, 0}, 1, shape.flops_per_term()};
}

std::vector<ArithmeticOption> narrow_arithmetic(const ProductShape& shape, Precision working,
                                                const NarrowKernels& kernels,
                                                const RoundingForecast& rounding, double delta) {
  const double unit = working == Precision::float64 ? 0.5 : 1;
  const auto width = static_cast<double>(shape.term_width());
  const double entries = static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  // Squared errors add up on the diagonal, where the sum of the terms' norms is shared by the
  // columns. This is its norm over the root of the sum of their squares.
  const double diagonal = std::sqrt(static_cast<double>(shape.terms) /
                                    (rounding.evenness * static_cast<double>(shape.rows)));
  std::array<double, probe_counts.size()> margins{};
  for (std::size_t i = 0; i < margins.size(); ++i)
    margins[i] = safe_margin(shape, probe_counts[i], delta);
  std::vector<ArithmeticOption> options;
  for (const KernelRow& kernel : kernels.rows) {
    for (auto [arithmetic, rate, error] : settings_of(kernel, shape.terms, rounding)) {
      const double multiplying = multiplying_cost(shape, kernel, rate, unit);
      const double noise =
          std::hypot(std::sqrt(2.0) * error, shape.symmetric ? error * error * diagonal : 0);
      for (std::size_t i = 0; i < margins.size(); ++i) {
        arithmetic.probes = probe_counts[i];
        const auto t = static_cast<double>(arithmetic.probes);
        const double probing = rates::watch + (shape.symmetric ? 2 : 1) * rates::probe * t;
        ArithmeticOption option{
            arithmetic,
            rate / unit,
            multiplying + width * probing,
            entries * (rates::judge + rates::probe * t) + rates::normal_number * t * width,
            margins[i] * noise,
            margins[i] * 2 * float32_error,
            margins[i],
            kernels.forced ? 0 : width * probing};
        // Among equals the planner takes the first, which has the shortest runs.
        if (kernels.forced) option.cost_per_term = option.fixed_cost = t / 48;
        if (!kernels.forced || t >= least_forced_probes) options.push_back(option);
      }
    }
  }
  return options;
}

std::optional<ArithmeticOption> unpiloted_arithmetic(const ProductShape& shape, Precision working,
                                                     NarrowKernels kernels, double rtol,
                                                     double delta) {
  const auto terms = static_cast<double>(shape.terms);
  double least = limits::most_of_exact * terms * shape.flops_per_term() - rates::narrow_call;
  if (kernels.forced || least < 4 * rates::narrow_call) return std::nullopt;
  std::erase_if(kernels.rows,
                [](const KernelRow& row) { return row.format.precision != Precision::int16; });
  std::optional<ArithmeticOption> best;
  for (const ArithmeticOption& option : narrow_arithmetic(shape, working, kernels, {}, delta)) {
    if (expected::unpiloted_excess * option.noise > rtol || option.cost(terms) >= least) continue;
    least = option.cost(terms);
    best = option;
  }
  return best;
}

}  // namespace sketchmul
