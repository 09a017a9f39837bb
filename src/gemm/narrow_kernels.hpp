#pragma once

#include "gemm/panel_kernel.hpp"
#include "random/stream.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul {

template <class T>
constexpr Precision precision_of =
    std::is_same_v<T, float> ? Precision::float32 : Precision::float64;

/// The terms in a panel that oneDNN multiplies. Even at 8 bits, their sums stay far inside 32. A
/// panel and its rounded copy should take no more than the result and a tenth of the input.
inline Index library_panel_depth(const ProductShape& shape) {
  const Index affordable = shape.rows * shape.cols / shape.term_width() + shape.terms / 10;
  return std::clamp<Index>(affordable * 5 / 8 / slice_terms * slice_terms, 512, 2048);
}

/// The kernel for a precision narrower than T. The loader must have a `load`. A symmetric product
/// uses one rounded copy on both sides, and so stays semidefinite.
template <class T>
std::unique_ptr<PanelKernel<T>> narrow_kernel(Precision precision, const ProductShape& shape,
                                              int threads, const RandomStream& rounding);

}  // namespace sketchmul
