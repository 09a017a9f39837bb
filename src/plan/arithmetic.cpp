#include "plan/arithmetic.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>
#include <cstdlib>

#include "bounds/spectral_bound.hpp"
#include "gemm/float_kernels.hpp"
#include "gemm/int8_kernels.hpp"
#include "kernels/narrow_gemm.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

constexpr double packed_int8_speed = 1.75;

struct Format {
  Precision precision;
  double speed;     // Over float32's.
  double error;     // Of one rounded number, relative, in root mean square.
  double rounding;  // The cost of preparing one number, in float32 operations.
  bool by_library;  // Which packs its own copies for each block of the result, and then widens it.
};

std::string_view forced_format() {
  const char* wanted = std::getenv("SKETCHMUL_NARROW");
  const std::string_view name = wanted == nullptr ? "" : wanted;
  if (name.empty() || name == "off" || name == "int8" || name == "bfloat16" || name == "float32")
    return name;
  throw ArgumentError(
      fmt::format("SKETCHMUL_NARROW must be int8, bfloat16, float32 or off, not '{}'", name));
}

std::vector<Format> formats(const ProductShape& shape, Precision working, double crest) {
  const NarrowSupport& support = narrow_support();
  // Stochastic rounding errs by a step over √6.
  const double int8_error = crest / support.int8_levels / std::sqrt(6.0);
  const double float32_speed = working == Precision::float64 ? 1 : 0;
  std::vector<Format> all = {
      packs_int8() ? Format{Precision::int8, packed_int8_speed, int8_error, 35, false}
                   : Format{Precision::int8, support.int8_speed, int8_error, 60, true},
      {Precision::bfloat16, support.bfloat16_speed, 2.4e-3, 25, true},
      {Precision::float32, float32_speed, 2e-7, 15, !packs_floats(shape, sizeof(float))}};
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
  constexpr std::array<Index, 6> probe_counts = {4, 8, 16, 32, 48, 96};
  std::array<double, probe_counts.size()> floors{};
  for (std::size_t i = 0; i < floors.size(); ++i)
    floors[i] = chi_squared_floor(probe_counts[i], 1 - std::log(delta));
  const std::string_view forced = forced_format();
  for (const Format& format : formats(shape, working, crest)) {
    const bool emulated = format.precision == Precision::bfloat16 && format.speed < 1;
    if (forced.empty() ? emulated : forced != to_string(format.precision)) continue;
    // oneDNN multiplies blocks on the diagonal whole.
    const bool by_onednn = format.by_library && format.precision != Precision::float32;
    const double waste = shape.symmetric ? std::min((by_onednn ? 256 : 48) / side, 1.0) : 0;
    const double copies = shape.symmetric ? 3 + side / 1024 : std::ceil(side / 1024);
    const double widening = format.by_library ? 0.02 * entries : 0;
    const double multiplying = shape.flops_per_term() * (1 + waste) / format.speed +
                               width * (format.rounding + (by_onednn ? 17 * copies : 0));
    for (std::size_t i = 0; i < floors.size(); ++i) {
      const Index probes = probe_counts[i];
      const auto t = static_cast<double>(probes);
      const double margin = 1.05 * std::sqrt(t / floors[i]);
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
