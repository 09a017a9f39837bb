#pragma once

#include <optional>
#include <span>
#include <vector>

#include "kernels/instruction_set.hpp"
#include "kernels/integer_kernel.hpp"
#include "sketchmul/product.hpp"

// Every way in which the engine can multiply, with what the planner and the tests need to know.
namespace sketchmul {

/// The relative error of a typical run in float32, in which every narrow kernel adds up its sums.
constexpr double float32_error = 2e-7;

/// Who multiplies. A library packs its own copies for each block of the result.
enum class Provider { own, blas };

/// What a kernel asks of the processor. Every processor has the portable set.
struct KernelNeeds {
  InstructionSet set = InstructionSet::portable;
  std::optional<Extension> extension = {};
  std::optional<CoreFamily> family = {};  ///< If the row's rate holds only for these cores.
};

/// The numbers of a kernel, whatever the processor.
struct KernelFormat {
  Precision precision;
  /// The most terms that are summed in one go.
  Index longest_run;
  /// The relative error of a rounded number, in root mean square. For integers, see
  /// `RoundingForecast`.
  double error;
  /// The time to round and pack a number, in the float32 operations that BLAS would do in it.
  double packing;
  std::optional<Encoding> encoding = {};  ///< For integers.
};

struct KernelRow {
  KernelFormat format;
  KernelNeeds needs;
  Provider provider;
  TileShape tile;  ///< Of our own kernels.
  /// Products in a second, in long runs, over those of BLAS in float32 on the same core.
  double rate;
  /// The time to end a run, in terms.
  double run_overhead = 0;

  double rate_in_runs_of(Index terms) const {
    return rate / (1 + run_overhead / static_cast<double>(terms));
  }
};

/// Of the rows of one precision that a processor can run, the first is the one in use.
std::span<const KernelRow> kernel_table();

/// The row in use with the active instruction set.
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
