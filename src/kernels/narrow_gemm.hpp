#pragma once

#include <cstdint>
#include <optional>

#include "core/range.hpp"
#include "kernels/instruction_set.hpp"

// Products in bfloat16 through oneDNN, on the calling thread. All rows are contiguous.
namespace sketchmul {

/// Whether oneDNN will multiply bfloat16 with AMX, with `avx512_bf16`, or, given no extension, with
/// AVX-512 alone. Never in a build without oneDNN, or if ONEDNN_MAX_CPU_ISA forbids it.
bool onednn_uses(std::optional<Extension> extension);

/// c = aᵀ·b, for the bits of bfloat16 numbers.
void gemm_bfloat16(MatrixView<float> c, MatrixView<const std::uint16_t> a,
                   MatrixView<const std::uint16_t> b);

}  // namespace sketchmul
