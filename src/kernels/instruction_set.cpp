#include "kernels/instruction_set.hpp"

#include <fmt/format.h>
#include <hwy/targets.h>

#include <array>
#include <atomic>
#include <cstdlib>

#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

struct Target {
  InstructionSet set;
  std::string_view name;
  std::int64_t highway_bits;
};

constexpr std::array<Target, 4> targets = {{
    {InstructionSet::portable, "portable", HWY_EMU128 | HWY_SCALAR},
    {InstructionSet::neon, "neon", HWY_NEON},
    {InstructionSet::avx2, "avx2", HWY_AVX2},
    {InstructionSet::avx512, "avx512", HWY_AVX3},
}};

const Target& target_of(InstructionSet set) {
  return targets[static_cast<std::size_t>(set)];
}

InstructionSet initial_set() {
  const std::vector<InstructionSet> available = available_instruction_sets();
  const char* wanted = std::getenv("SKETCHMUL_SIMD");
  if (wanted == nullptr || *wanted == '\0') return available.front();
  for (const InstructionSet set : available) {
    if (to_string(set) == wanted) return set;
  }
  throw ArgumentError(
      fmt::format("SKETCHMUL_SIMD={} is not an instruction set of this processor", wanted));
}

std::atomic<InstructionSet>& chosen_set() {
  static std::atomic<InstructionSet> set = initial_set();
  return set;
}

}  // namespace

std::string_view to_string(InstructionSet set) {
  return target_of(set).name;
}

std::vector<InstructionSet> available_instruction_sets() {
  static const std::int64_t supported = hwy::SupportedTargets() & HWY_TARGETS;
  std::vector<InstructionSet> sets;
  for (auto target = targets.rbegin(); target != targets.rend(); ++target) {
    if ((supported & target->highway_bits) != 0) sets.push_back(target->set);
  }
  return sets;
}

InstructionSet active_instruction_set() {
  return chosen_set();
}

void force_instruction_set(InstructionSet set) {
  chosen_set() = set;
}

}  // namespace sketchmul
