#pragma once

#include <string_view>
#include <vector>

namespace sketchmul {

enum class InstructionSet { portable, neon, avx2, avx512 };

std::string_view to_string(InstructionSet set);

/// The sets that this build and processor can run, best first.
std::vector<InstructionSet> available_instruction_sets();

/// The best available set, unless the variable SKETCHMUL_SIMD or a test has chosen another.
InstructionSet active_instruction_set();

/// For tests. No other call may be running.
void force_instruction_set(InstructionSet set);

}  // namespace sketchmul
