#include "plan/kernel_table.hpp"

#include <fmt/format.h>

#include <cstdlib>

#include "sketchmul/error.hpp"

namespace sketchmul {
namespace table {
namespace {

using enum InstructionSet;
using enum Extension;
using enum CoreFamily;
using enum Precision;

// `make bench ARGS=kernels` prints the rates of the machine at hand. "Counted" ones are nine tenths
// of the ratio of the products that the core can start in a cycle. Of the rows of one precision
// that a processor can run, the first is the one in use.
// clang-format off
constexpr KernelRow rows[] = {
    //        needs                     rate  run overhead
    {int8,    {avx512, avx512_vnni},    4.1,  22},  // timed on Zen 5
    {int8,    {avx512},                 1.8,  8},   // counted
    {int8,    {avx2, avx_vnni},         3.6,  12},  // counted
    {int8,    {avx2, {}, intel},        2.7,  14},  // counted
    {int8,    {avx2, {}, zen_before_3}, 1.8,  8},   // counted
    {int8,    {avx2},                   3.45, 14},  // timed on Zen 3
    {int8,    {neon, neon_dot},         3.6,  12},  // counted
    {int8,    {},                       0.05},      // a cautious guess
    {int16,   {avx512, avx512_vnni},    1.93, 11},  // timed on Zen 5
    {int16,   {avx512},                 0.9,  3},   // counted
    {int16,   {avx2, avx_vnni},         1.8,  6},   // counted
    {int16,   {avx2, {}, intel},        1.35, 5},   // counted
    {int16,   {avx2, {}, zen_before_3}, 0.9,  3},   // counted
    {int16,   {avx2},                   1.68, 6},   // timed on Zen 3
    {int16,   {},                       0.05},      // a cautious guess
    {float32, {},                       0.9},       // counted
    {float64, {},                       0.5},
};
// clang-format on

bool can_run(const KernelRow& row) {
  const auto& [set, extension, family] = row.needs;
  return (set == portable || set == active_instruction_set()) &&
         (!extension || is_active(*extension)) && (!family || family == core_family());
}

}  // namespace
}  // namespace table

const KernelRow* active_kernel(Precision precision) {
  return std::find_if(std::begin(table::rows), std::end(table::rows), [&](const KernelRow& row) {
    return row.precision == precision && table::can_run(row);
  });
}

NarrowKernels narrow_kernels(Precision working) {
  const char* variable = std::getenv("SKETCHMUL_NARROW");
  const std::string_view wanted = variable == nullptr ? "" : variable;
  NarrowKernels kernels{.forced = !wanted.empty()};
  bool known = wanted.empty() || wanted == "off";
  for (const Precision precision : {Precision::int8, Precision::int16, Precision::float32}) {
    if (kernels.forced && wanted != to_string(precision)) continue;
    known = true;
    if (precision < working) kernels.rows.push_back(*active_kernel(precision));
  }
  if (known) return kernels;
  throw ArgumentError(
      fmt::format("SKETCHMUL_NARROW must be int8, int16, float32 or off, not '{}'", wanted));
}

}  // namespace sketchmul
