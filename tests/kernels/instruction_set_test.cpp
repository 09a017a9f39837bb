#include "kernels/instruction_set.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "support/instruction_sets.hpp"

namespace sketchmul::testing {
namespace {

TEST(InstructionSets, AreThoseThatHighwayFinds) {
  const std::int64_t found = hwy::SupportedTargets();
  EXPECT_EQ(processor_has(InstructionSet::avx2), (found & HWY_AVX2) != 0);
  EXPECT_EQ(processor_has(InstructionSet::avx512), (found & HWY_AVX3) != 0);
  EXPECT_EQ(processor_has(InstructionSet::neon), HWY_ARCH_ARM_A64 != 0);
  if ((found & HWY_AVX3_DL) != 0) {
    EXPECT_TRUE(processor_has(Extension::avx512_vnni));
  }
  EXPECT_EQ(available_instruction_sets().back(), InstructionSet::portable);
}

TEST(InstructionSets, ThePortableOneHasNoExtensions) {
  const InstructionSet before = active_instruction_set();
  force_instruction_set(InstructionSet::portable);
  EXPECT_FALSE(any_extension_is_active());
  force_instruction_set(before, false);
  EXPECT_FALSE(any_extension_is_active());
  force_instruction_set(before);
}

}  // namespace
}  // namespace sketchmul::testing
