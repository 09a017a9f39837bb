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
#define SKETCHMUL_DISPATCH(kernel)                                                              \
  for_active_set(HWY_CHOOSE_FALLBACK(kernel), HWY_CHOOSE_NEON(kernel), HWY_CHOOSE_AVX2(kernel), \
                 HWY_CHOOSE_AVX3(kernel))
