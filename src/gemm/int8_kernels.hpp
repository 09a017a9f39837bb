#pragma once

#include "gemm/panel_kernel.hpp"
#include "random/stream.hpp"

namespace sketchmul {

/// Whether int8 has a step for each column of each slice, and is multiplied here. Otherwise it has
/// one for each column of each panel, and oneDNN multiplies it.
bool packs_int8();

template <class T>
std::unique_ptr<PanelKernel<T>> int8_kernel(const ProductShape& shape, int threads,
                                            const RandomStream& rounding);

}  // namespace sketchmul
