#include "product/arithmetic.hpp"

#include <fmt/core.h>

#include <array>
#include <cmath>
#include <cstdlib>

#include "kernels/narrow_gemm.hpp"
#include "product/spectral_bound.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

struct Format {
  Precision precision;
  double speed;      // Over float32's.
  double error;      // Of one rounded number, relative, in root mean square.
  double rounding;   // The cost of preparing one number, in float32 operations.
  double repacking;  // The same for the library's own copies, in each block of the result.
};

std::string_view forced_format() {
  const char* wanted = std::getenv("SKETCHMUL_NARROW");
  const std::string_view name = wanted == nullptr ? "" : wanted;
  if (name.empty() || name == "off" || name == "int8" || name == "bfloat16" || name == "float32")
    return name;
  throw ArgumentError(
      fmt::format("SKETCHMUL_NARROW must be int8, bfloat16, float32 or off, not '{}'", name));
}

std::vector<Format> formats(Precision working, double crest) {
  const NarrowSupport& support = narrow_support();
  // Stochastic rounding errs by a step over √6.
  std::vector<Format> all = {
      {Precision::int8, support.int8_speed, crest / support.int8_levels / std::sqrt(6.0), 70, 15},
      {Precision::bfloat16, support.bfloat16_speed, 2.4e-3, 40, 20},
      {Precision::float32, working == Precision::float64 ? 1.0 : 0.0, 2e-7, 30, 0}};
  std::erase_if(all, [](const Format& format) { return format.speed == 0; });
  return all;
}

}  // namespace

ArithmeticOption working_arithmetic(const ProductShape& shape, Precision working) {
  return {{working, 0}, 1, shape.flops_per_term()};
}

std::vector<ArithmeticOption> narrow_arithmetic(const ProductShape& shape, Precision working,
                                                double crest, double delta) {
  const double unit = working == Precision::float64 ? 0.5 : 1;
  const auto width = static_cast<double>(shape.term_width());
  const auto side = static_cast<double>(std::min(shape.rows, shape.cols));
  const double entries = static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  std::vector<ArithmeticOption> options;
  // The same few quantiles serve every format.
  constexpr std::array<Index, 5> probe_counts = {4, 8, 16, 32, 48};
  std::array<double, probe_counts.size()> floors{};
  for (std::size_t i = 0; i < floors.size(); ++i)
    floors[i] = chi_squared_floor(probe_counts[i], 1 - std::log(delta));
  const std::string_view forced = forced_format();
  for (const Format& format : formats(working, crest)) {
    const bool emulated = format.precision == Precision::bfloat16 && format.speed < 1;
    if (forced.empty() ? emulated : forced != to_string(format.precision)) continue;
    // Blocks on the diagonal are multiplied whole, except by BLAS.
    const double waste =
        shape.symmetric && format.precision != Precision::float32 ? std::min(256 / side, 1.0) : 0;
    const double copies = shape.symmetric ? 3 + side / 1024 : std::ceil(side / 1024);
    const double widening =
        40 * entries / static_cast<double>(narrow_panel_terms(format.precision));
    const double multiplying = shape.flops_per_term() * (1 + waste) / format.speed +
                               width * (format.rounding + copies * format.repacking);
    for (std::size_t i = 0; i < floors.size(); ++i) {
      const Index probes = probe_counts[i];
      const auto t = static_cast<double>(probes);
      const double margin = 1.1 * std::sqrt(t / floors[i]);
      const double probing = width * (15 + (shape.symmetric ? 4.4 : 2.2) * t);
      const double bias =
          format.precision == Precision::float32 ? 2 * format.error : format.error * format.error;
      options.push_back({{format.precision, probes},
                         format.speed / unit,
                         unit * multiplying + widening + probing,
                         entries * (60 + 2 * t) + 400 * t * width,
                         margin * std::sqrt(2.0) * format.error,
                         margin * bias});
      if (!forced.empty()) options.back().cost_per_term = options.back().fixed_cost = t / 48;
    }
  }
  return options;
}

}  // namespace sketchmul
