#include "plan/arithmetic.hpp"

#include <array>
#include <cmath>

#include "bounds/probes.hpp"
#include "gemm/float_kernels.hpp"
#include "gemm/integer_panels.hpp"

namespace sketchmul {
namespace {

// Times, as the operations that BLAS would do in them, fitted to whole calls on Zen 3 and Skylake.
constexpr double watching_a_number = 15;       // Loading it, and its share of its term's norm.
constexpr double probing_a_number = 4.6;       // For each probe, and each side that it stands on.
constexpr double sweeping_an_entry = 60;       // Of the result, for its norm and its probes.
constexpr double probing_an_entry = 4.6;       // For each probe.
constexpr double drawing_a_probe_entry = 400;  // A normal number, and its copies.
constexpr double widening_an_entry = 0.02;     // For each term, where a library sums apart.
constexpr double onednn_packing = 17;          // Of a number, for each block that uses it.
constexpr double onednn_block = 1024;          // Columns.

constexpr std::array<Index, 7> probe_counts = {4, 8, 12, 16, 32, 48, 96};
/// Fewer would fail on a mild surprise, and a forced precision should stand.
constexpr double least_forced_probes = 8;
constexpr std::array<Index, 4> integer_runs = {64, 128, 256, 512};

/// Of a rounding error's square, the part in its largest singular value is about one over its
/// shorter side. This allows for columns of uneven size.
constexpr double uneven_rounding = 8;

/// What the bound from so many probes should come to, over the true error. It leaves room for a
/// forecast that errs, and the more where more probes would cost little.
double safe_margin(const ProductShape& shape, Index probes, double delta) {
  const auto side = static_cast<double>(std::min(shape.rows, shape.cols));
  return (1 + 2 / static_cast<double>(probes)) *
         probe_margin(probes, 0.7 * delta, std::min(uneven_rounding / side, 1.0));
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
  const bool by_onednn = kernel.provider == Provider::onednn;
  const bool by_library =
      by_onednn || (!kernel.format.encoding && !packs_floats(shape, sizeof(float)));
  // Blocks on the diagonal, and tiles at an edge, are multiplied whole.
  const double overhang = by_onednn               ? (shape.symmetric ? 256 : 0)
                          : kernel.tile.cols == 0 ? (shape.symmetric ? 48 : 0)
                                                  : static_cast<double>(kernel.tile.cols) *
                                                        (shape.symmetric ? 1.5 : 0.5);
  const double copies = shape.symmetric ? 3 + side / onednn_block : std::ceil(side / onednn_block);
  return unit * (shape.flops_per_term() * (1 + std::min(overhang / side, 1.0)) / rate +
                 width * (kernel.format.packing + (by_onednn ? onednn_packing * copies : 0))) +
         (by_library ? widening_an_entry * entries : 0);
}

}  // namespace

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
        const double probing = watching_a_number + (shape.symmetric ? 2 : 1) * probing_a_number * t;
        ArithmeticOption option{arithmetic,
                                rate / unit,
                                multiplying + width * probing,
                                entries * (sweeping_an_entry + probing_an_entry * t) +
                                    drawing_a_probe_entry * t * width,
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
  constexpr double spare = 3;          // For heavy tails, and for terms that cancel.
  constexpr double setting_out = 6e7;  // Planning, and making room for probes and panels.
  constexpr double most_of_exact = 0.85;
  const auto terms = static_cast<double>(shape.terms);
  double least = most_of_exact * terms * shape.flops_per_term() - setting_out;
  if (kernels.forced || least < 4 * setting_out) return std::nullopt;
  std::erase_if(kernels.rows,
                [](const KernelRow& row) { return row.format.precision != Precision::int16; });
  std::optional<ArithmeticOption> best;
  for (const ArithmeticOption& option : narrow_arithmetic(shape, working, kernels, {}, delta)) {
    if (spare * option.noise > rtol || option.cost(terms) >= least) continue;
    least = option.cost(terms);
    best = option;
  }
  return best;
}

}  // namespace sketchmul
