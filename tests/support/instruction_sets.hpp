#pragma once

#include <gtest/gtest.h>

#include "kernels/instruction_set.hpp"

namespace sketchmul::testing {

/// Runs check(float{}) and check(double{}) on each instruction set of this processor.
template <class Check>
void on_every_instruction_set(Check check) {
  const InstructionSet before = active_instruction_set();
  for (const InstructionSet set : available_instruction_sets()) {
    SCOPED_TRACE(to_string(set));
    force_instruction_set(set);
    check(float{});
    check(double{});
  }
  force_instruction_set(before);
}

}  // namespace sketchmul::testing
