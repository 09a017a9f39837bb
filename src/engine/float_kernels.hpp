#pragma once

#include "engine/panel_kernel.hpp"

namespace sketchmul {

/// Whether a product of this shape, in numbers of this size, is packed here rather than by BLAS.
bool packs_floats(const ProductShape& shape, Index element_size);

/// The kernel for the working precision.
template <class T>
std::unique_ptr<PanelKernel<T>> exact_kernel(const ProductShape& shape, int threads);

/// Null unless `packs_floats`.
std::unique_ptr<PanelKernel<double>> packed_float32_kernel(const ProductShape& shape, int threads);

}  // namespace sketchmul
