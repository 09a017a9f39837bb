#pragma once

// Chooses the sets for which Highway compiles a file, so it comes before any header of Highway's.
// Left alone, Highway adds sets with each release, and drops the portable one wherever the compiler
// may assume more, as it may on Arm and with -march=native.
#ifdef HWY_TARGETS
#error "Include kernels/dispatch.hpp before Highway"
#endif

#if defined(__x86_64__)
#define SKETCHMUL_VECTOR_TARGETS (HWY_AVX2 | HWY_AVX3)
#define HWY_BASELINE_TARGETS HWY_BASELINE_SCALAR
#elif defined(__aarch64__)
#define SKETCHMUL_VECTOR_TARGETS HWY_NEON
#define HWY_BASELINE_TARGETS (HWY_BASELINE_SCALAR | HWY_NEON)
#define HWY_HAVE_RUNTIME_DISPATCH 1  // Or with an older Clang, Highway would leave NEON out.
#else
#define SKETCHMUL_VECTOR_TARGETS 0
#define HWY_BASELINE_TARGETS HWY_BASELINE_SCALAR
#endif
#define HWY_DISABLED_TARGETS (~(HWY_SCALAR | HWY_EMU128 | SKETCHMUL_VECTOR_TARGETS))
#define HWY_COMPILE_ALL_ATTAINABLE

#include <hwy/detect_targets.h>

#include <array>
#include <type_traits>

#include "kernels/instruction_set.hpp"

namespace sketchmul {

template <class Function>
Function* for_active_set(Function* portable, std::type_identity_t<Function*> neon,
                         std::type_identity_t<Function*> avx2,
                         std::type_identity_t<Function*> avx512) {
  return std::array{portable, neon, avx2, avx512}[static_cast<int>(active_instruction_set())];
}

}  // namespace sketchmul

// One set's build of a kernel, or null if this architecture lacks the set.
#if HWY_TARGETS & HWY_EMU128
#define SKETCHMUL_PORTABLE(...) &N_EMU128::__VA_ARGS__
#else
#define SKETCHMUL_PORTABLE(...) &N_SCALAR::__VA_ARGS__
#endif

#if HWY_TARGETS & HWY_NEON
#define SKETCHMUL_NEON(...) &N_NEON::__VA_ARGS__
#else
#define SKETCHMUL_NEON(...) nullptr
#endif

#if HWY_TARGETS & HWY_AVX2
#define SKETCHMUL_AVX2(...) &N_AVX2::__VA_ARGS__
#define SKETCHMUL_AVX512(...) &N_AVX3::__VA_ARGS__
#else
#define SKETCHMUL_AVX2(...) nullptr
#define SKETCHMUL_AVX512(...) nullptr
#endif

// Highway's own dispatch is shared by the whole process and cannot name a template.
#define SKETCHMUL_DISPATCH(...)                                                \
  for_active_set(SKETCHMUL_PORTABLE(__VA_ARGS__), SKETCHMUL_NEON(__VA_ARGS__), \
                 SKETCHMUL_AVX2(__VA_ARGS__), SKETCHMUL_AVX512(__VA_ARGS__))

// For a kernel that only x86 has. Null for any other instruction set.
#define SKETCHMUL_DISPATCH_X86(Function, ...)                             \
  for_active_set<Function>(nullptr, nullptr, SKETCHMUL_AVX2(__VA_ARGS__), \
                           SKETCHMUL_AVX512(__VA_ARGS__))
