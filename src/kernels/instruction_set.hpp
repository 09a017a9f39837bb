#pragma once

#include <string_view>
#include <vector>

// The one place that asks what the processor has.
namespace sketchmul {

/// Every vector kernel is compiled once for each of these that the architecture has.
enum class InstructionSet { portable, neon, avx2, avx512 };

/// Instructions for narrow numbers, which only some processors of a set have.
enum class Extension {
  avx_vnni,     ///< Sums of 8- and 16-bit products in 256-bit vectors, without AVX-512.
  avx512_vnni,  ///< The same in 512-bit vectors.
  neon_dot,     ///< Sums of 8-bit products on Arm.
};

/// Cores with the same instructions differ in how many integer products they start at once.
enum class CoreFamily { other, intel, zen_before_3 };

CoreFamily core_family();

std::string_view to_string(InstructionSet set);

/// Whether the processor has these instructions, and the operating system keeps their registers.
bool processor_has(InstructionSet set);
bool processor_has(Extension extension);

/// The sets that this processor can run, best first. The last is always the portable one.
std::vector<InstructionSet> available_instruction_sets();

/// The best available set, unless the variable SKETCHMUL_SIMD or a test has chosen another.
InstructionSet active_instruction_set();

/// Whether a kernel may use an extension now: the processor has it, it extends the active set or a
/// narrower one, and no test has switched the extensions off.
bool is_active(Extension extension);

/// For tests. No other call may be running.
void force_instruction_set(InstructionSet set, bool with_extensions = true);

}  // namespace sketchmul
