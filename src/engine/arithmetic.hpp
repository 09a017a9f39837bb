#pragma once

#include <type_traits>

#include "core/range.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul {

template <class T>
constexpr Precision precision_of =
    std::is_same_v<T, float> ? Precision::float32 : Precision::float64;

/// How terms are multiplied.
struct Arithmetic {
  Precision precision = Precision::float64;
  /// For integers, the most terms that share a step. Longer runs are faster and coarser.
  Index run = 512;
  /// The numbers are whole, and within the limits of the kernel's `Encoding` in every run. Nothing
  /// is then rounded until a sum passes 2⁵³. Any other integers are rounded stochastically.
  bool whole = false;

  bool is_integer() const { return precision < Precision::float32; }
};

/// What rounding terms to integers did to each column, left and then right, as sums over the runs.
/// In a run of m terms the column has the step s and the length ℓ. Those of chunks add up.
enum RoundingRow : Index {
  column_squares,  ///< Σ ℓ²
  squared_errors,  ///< Σ (x − x̂)², over its numbers
  step_squares,    ///< Σ m·s²
  step_fourths,    ///< Σ s⁴
  length_fourths,  ///< Σ (ℓ + s√m)⁴, which holds for the rounded column too
  rounding_rows,
};

}  // namespace sketchmul
