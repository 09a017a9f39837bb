#include "kernels/instruction_set.hpp"

#include <fmt/format.h>

#include <array>
#include <atomic>
#include <cstdlib>

#include "sketchmul/error.hpp"

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__aarch64__) && defined(__linux__)
#include <asm/hwcap.h>
#include <sys/auxv.h>
#endif

namespace sketchmul {
namespace {

struct Processor {
  bool neon = false;
  bool avx2 = false;
  bool avx512 = false;
  bool avx_vnni = false;
  bool avx512_vnni = false;
  bool neon_dot = false;
  CoreFamily family = CoreFamily::other;
};

#if defined(__x86_64__)
/// What the CPUID instruction answers, or zeros for a question that is too new for the processor.
struct Cpuid {
  Cpuid(unsigned leaf, unsigned subleaf) {
    __get_cpuid_count(leaf, subleaf, &eax, &ebx, &ecx, &edx);
  }

  unsigned eax = 0, ebx = 0, ecx = 0, edx = 0;
};

// The compiler's own test also asks the operating system. CPUID answers for the names that
// Clang 14 lacks.
Processor examine_processor() {
  // Compilers spell the names of these bits in different ways.
  constexpr unsigned avx_vnni_bit = 1U << 4U;
  __builtin_cpu_init();
  Processor has;
  has.avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
             __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2") &&
             (Cpuid(1, 0).ecx & bit_F16C) != 0;
  has.avx512 = has.avx2 && __builtin_cpu_supports("avx512f") &&
               __builtin_cpu_supports("avx512cd") && __builtin_cpu_supports("avx512vl") &&
               __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
  has.avx_vnni = has.avx2 && Cpuid(7, 0).eax >= 1 && (Cpuid(7, 1).eax & avx_vnni_bit) != 0;
  has.avx512_vnni = has.avx512 && __builtin_cpu_supports("avx512vnni");
  if (__builtin_cpu_is("intel")) has.family = CoreFamily::intel;
  if (__builtin_cpu_is("amdfam17h")) has.family = CoreFamily::zen_before_3;
  return has;
}
#elif defined(__aarch64__) && defined(__linux__)
Processor examine_processor() {
  return {.neon = true, .neon_dot = (getauxval(AT_HWCAP) & HWCAP_ASIMDDP) != 0};
}
#elif defined(__aarch64__) && defined(__ARM_FEATURE_DOTPROD)
Processor examine_processor() {
  return {.neon = true, .neon_dot = true};
}
#elif defined(__aarch64__)
Processor examine_processor() {
  return {.neon = true};
}
#else
Processor examine_processor() {
  return {};
}
#endif

const Processor& this_processor() {
  static const Processor processor = examine_processor();
  return processor;
}

InstructionSet set_extended_by(Extension extension) {
  if (extension == Extension::neon_dot) return InstructionSet::neon;
  return extension == Extension::avx_vnni ? InstructionSet::avx2 : InstructionSet::avx512;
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

std::atomic<bool> extensions_allowed = true;

}  // namespace

CoreFamily core_family() {
  return this_processor().family;
}

std::string_view to_string(InstructionSet set) {
  constexpr std::array names = {"portable", "neon", "avx2", "avx512"};
  return names[static_cast<std::size_t>(set)];
}

bool processor_has(InstructionSet set) {
  const Processor& has = this_processor();
  return std::array{true, has.neon, has.avx2, has.avx512}[static_cast<std::size_t>(set)];
}

bool processor_has(Extension extension) {
  const Processor& has = this_processor();
  const std::array found = {has.avx_vnni, has.avx512_vnni, has.neon_dot};
  return found[static_cast<std::size_t>(extension)];
}

std::vector<InstructionSet> available_instruction_sets() {
  using enum InstructionSet;
  std::vector<InstructionSet> sets = {avx512, avx2, neon, portable};
  std::erase_if(sets, [](InstructionSet set) { return !processor_has(set); });
  return sets;
}

InstructionSet active_instruction_set() {
  return chosen_set();
}

bool is_active(Extension extension) {
  return extensions_allowed && processor_has(extension) &&
         active_instruction_set() >= set_extended_by(extension);
}

void force_instruction_set(InstructionSet set, bool with_extensions) {
  chosen_set() = set;
  extensions_allowed = with_extensions;
}

}  // namespace sketchmul
