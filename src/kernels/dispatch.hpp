#pragma once

#include <array>

#include "kernels/instruction_set.hpp"

namespace sketchmul {

template <class Function>
Function* for_active_set(Function* portable, std::type_identity_t<Function*> neon,
                         std::type_identity_t<Function*> avx2,
                         std::type_identity_t<Function*> avx512) {
  return std::array{portable, neon, avx2, avx512}[static_cast<int>(active_instruction_set())];
}

}  // namespace sketchmul

// Highway's own dispatch is shared by the whole process and cannot name a template.
#define SKETCHMUL_DISPATCH(...)                                     \
  for_active_set(HWY_CHOOSE_FALLBACK(SKETCHMUL_WHOLE(__VA_ARGS__)), \
                 HWY_CHOOSE_NEON(SKETCHMUL_WHOLE(__VA_ARGS__)),     \
                 HWY_CHOOSE_AVX2(SKETCHMUL_WHOLE(__VA_ARGS__)),     \
                 HWY_CHOOSE_AVX3(SKETCHMUL_WHOLE(__VA_ARGS__)))
// Keeps the commas of a template's arguments from parting those of a macro.
#define SKETCHMUL_WHOLE(...) __VA_ARGS__

// For a kernel that only x86 has. Null for any other instruction set.
#define SKETCHMUL_DISPATCH_X86(Function, kernel) \
  for_active_set<Function>(nullptr, nullptr, HWY_CHOOSE_AVX2(kernel), HWY_CHOOSE_AVX3(kernel))
