#pragma once

#include <optional>
#include <vector>

#include "engine/arithmetic.hpp"
#include "kernels/instruction_set.hpp"
#include "kernels/integer_kernel.hpp"

// How fast the engine multiplies, on each kind of processor.
namespace sketchmul {

/// What a kernel asks of the processor. Every processor has the portable set.
struct KernelNeeds {
  InstructionSet set = InstructionSet::portable;
  std::optional<Extension> extension = {};
  std::optional<CoreFamily> family = {};  ///< If the row's rate holds only for these cores.
};

struct KernelRow {
  Precision precision;
  KernelNeeds needs;
  /// Products in a second, in long runs, over those of BLAS in float32 on the same core.
  double rate;
  /// The time to end a run, in terms.
  double run_overhead = 0;

  double rate_in_runs_of(Index terms) const {
    return rate / (1 + run_overhead / static_cast<double>(terms));
  }
  /// For int8 and int16.
  const IntegerKernel& integer_kernel() const {
    return active_integer_kernel(precision == Precision::int8 ? IntegerFormat::int8
                                                              : IntegerFormat::int16);
  }
};

/// The row in use with the active instruction set. Never null.
const KernelRow* active_kernel(Precision precision);

/// The kernels among which a plan may choose.
struct NarrowKernels {
  std::vector<KernelRow> rows;  ///< From the narrowest.
  bool forced = false;          ///< They are to be taken for fast, whatever their rates.
};

/// The active kernels that are narrower than `working`. The variable SKETCHMUL_NARROW may force one
/// precision, or be "off". Throws ArgumentError for any other value.
NarrowKernels narrow_kernels(Precision working);

}  // namespace sketchmul
