#include "plan/arithmetic.hpp"

#include <cmath>

#include "bounds/entrywise.hpp"
#include "bounds/rounding.hpp"
#include "engine/runs.hpp"
#include "kernels/packed_operand.hpp"

namespace sketchmul {
namespace {

/// The errors of rounding to integers, after `stochastic_rounding_bound`.
void forecast_integers(const ProductShape& shape, const Encoding& encoding,
                       const RoundingForecast& rounding, double delta, ArithmeticOption& option) {
  const auto terms = static_cast<double>(shape.terms);
  const Index run = integer_run(shape.terms, option.arithmetic.run);
  const double step = option.step = rounding.step(encoding, run);
  const double columns = rounding.evenness * static_cast<double>(std::min(shape.rows, shape.cols));
  // Squared errors add up on the diagonal, where the columns share the sum of the terms' norms.
  const double inflation = shape.symmetric ? step * step / 6 : 0;
  const double diagonal = inflation * std::sqrt(terms / columns);
  const double tail = 2 * std::sqrt(std::log(3 / delta) / columns);
  option.noise =
      expected::uneven_runs * (1 + 2 * step) * (1 + tail) * step / std::sqrt(2.0) + diagonal;
  option.true_noise = std::hypot(step / std::sqrt(3.0), diagonal);
  option.worst_case += 2 * rounding_bias * step;

  const double deviations =
      std::sqrt(union_exponent(shape, delta / 4)) * (shape.symmetric ? 1.2 : 1);
  const double worst = 1 + expected::worst_column * std::sqrt(static_cast<double>(run) / terms);
  option.entry =
      expected::uneven_entry * (worst * deviations * step / std::sqrt(terms) + inflation);
  option.peaky_entry = 1.5 * deviations / encoding.levels;
}

}  // namespace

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
  const double overhang = integer_block * (shape.symmetric ? 1.2 : 0.5) /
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
