#pragma once

#include "core/random.hpp"
#include "engine/arithmetic.hpp"
#include "engine/panel_kernel.hpp"

namespace sketchmul {

/// The length of the equal runs, of at most `longest` terms, into which a sum is cut.
inline Index integer_run(Index terms, Index longest) {
  const Index some = std::max<Index>(terms, 1);
  return round_up(ceil_div(some, ceil_div(some, longest)), 8);
}

/// Rounds to int8 or int16.
template <class T>
std::unique_ptr<PanelKernel<T>> rounded_integer_kernel(Arithmetic arithmetic,
                                                       const ProductShape& shape, int threads,
                                                       const RandomStream& rounding);

/// For whole numbers that keep to the limits of the active kernel's `Encoding` in every run.
/// Nothing is rounded until a sum passes 2⁵³.
std::unique_ptr<PanelKernel<double>> whole_number_kernel(Arithmetic arithmetic,
                                                         const ProductShape& shape, int threads);

}  // namespace sketchmul
