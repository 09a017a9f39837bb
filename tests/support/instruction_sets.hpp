#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <array>

#include "kernels/instruction_set.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul::testing {

inline bool any_extension_is_active() {
  using enum Extension;
  const std::array all = {avx_vnni, avx512_vnni, neon_dot};
  return std::any_of(all.begin(), all.end(), is_active);
}

/// Runs check(float{}) and check(double{}) on each instruction set of this processor. A set that
/// has extensions runs once with them and once without.
template <class Check>
void on_every_instruction_set(Check check) {
  const InstructionSet before = active_instruction_set();
  for (const InstructionSet set : available_instruction_sets()) {
    SCOPED_TRACE(to_string(set));
    for (const bool with_extensions : {false, true}) {
      force_instruction_set(set, with_extensions);
      if (with_extensions && !any_extension_is_active()) continue;
      SCOPED_TRACE(with_extensions ? "with extensions" : "without extensions");
      check(float{});
      check(double{});
    }
  }
  force_instruction_set(before);
}

}  // namespace sketchmul::testing
