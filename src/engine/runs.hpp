#pragma once

#include <algorithm>

#include "engine/arithmetic.hpp"
#include "engine/tiling.hpp"

// How the engine cuts a long sum into runs. The worst case of rounding follows from that alone.
namespace sketchmul {

/// No kernel of the working precision sums more terms than this in one go.
constexpr Index longest_run = 1024;
/// A tuned BLAS sums at least this many terms in registers before it adds them to the result,
/// unless that is a vector.
constexpr Index least_blas_block = 64;
/// The threads share out a long sum in parts of at least this many terms, or one part each.
constexpr Index least_task_terms = 256;

struct Runs {
  Index length;     ///< The most terms in one run.
  Index per_carry;  ///< After this many, the result moves into a total in float64.
};

/// A long sum can cancel far more than a short one. Short runs make up for that where the result
/// is small enough to stay in cache. A carry takes twice the result's memory, which is little
/// beside seven times as many terms as rows.
inline Runs runs_of(const ProductShape& shape) {
  const Index side = std::min(shape.rows, shape.cols);
  const Index entries = shape.rows * shape.cols;
  if (side == 1) return {longest_run, longest_run};
  if (shape.terms > 4 * longest_run && entries <= 128 * 128) return {128, 2 * longest_run};
  if (shape.terms > 16 * longest_run && entries <= 512 * 512) return {256, 8 * longest_run};
  return {longest_run, std::max(16 * longest_run, 7 * side)};
}

/// The most roundings that any one term goes through in `multiply`, in the working precision.
template <class T>
Index rounding_depth(const ProductShape& shape) {
  constexpr Index product_and_factors = 4;
  constexpr Index most_threads = 1024;
  const Runs runs = runs_of(shape);
  const Index in_result = std::min(shape.terms, runs.per_carry + runs.length) / least_blas_block;
  const Index in_carry = shape.terms / least_task_terms + std::min(shape.terms / 64, most_threads);
  // 2²⁹ roundings in float64 make one in float32.
  const Index additions =
      runs.length + in_result + (std::is_same_v<T, double> ? in_carry : 1 + (in_carry >> 29U));
  return std::min(shape.terms, additions) + product_and_factors;
}

/// The same in a narrower precision, in roundings of float32, beside the rounding to integers.
inline Index rounding_depth(const ProductShape& shape, Arithmetic narrow, Precision working) {
  // Each side's cast; its scale and its scaling; the sum's cast, two steps, a factor and its cast.
  constexpr Index of_a_run = 2 * 2 + 5;
  if (!narrow.is_integer()) return std::min(shape.terms, longest_run) + of_a_run + 3;
  // Runs are made equal, and a panel is the fewest that reach the longest run.
  const Index in_panel = ceil_div(std::min(shape.terms, longest_run), narrow.run * 3 / 4) + 1;
  const Index panels = std::min(shape.terms, runs_of(shape).per_carry) / longest_run + 3;
  return of_a_run + in_panel + (working == Precision::float32 ? panels : 3);
}

}  // namespace sketchmul
