#include "engine/kernel_table.hpp"

#include <fmt/format.h>

#include <cstdlib>

#include "engine/arithmetic.hpp"
#include "engine/runs.hpp"
#include "kernels/integer_strips.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace table {
namespace {

using enum InstructionSet;
using enum Extension;
using enum CoreFamily;
using enum Provider;

constexpr KernelFormat integers(Encoding encoding) {
  return {encoding.word_terms == 4 ? Precision::int8 : Precision::int16, longest_integer_run, 0, 35,
          encoding};
}

constexpr KernelFormat float32{Precision::float32, longest_run, float32_error, 15};
constexpr KernelFormat float64{Precision::float64, longest_run, float32_error * 0x1p-29, 15};

constexpr TileShape wide = avx512_integer_tile;
constexpr TileShape small = small_integer_tile;

// "Timed" rates, and all costs of packing, were measured on Zen 3: `make bench ARGS=kernels` prints
// them for the machine at hand. "Counted" rates are nine tenths of the ratio of the products that
// the core can start in a cycle.
// clang-format off
constexpr KernelRow rows[] = {
    // format               needs                       by      tile   rate  run overhead
    {integers(shifted_int8), {avx512, avx512_vnni},      own,    wide,  3.6,  8},   // counted
    {integers(paired_int8),  {avx512},                   own,    wide,  1.8,  8},   // counted
    {integers(shifted_int8), {avx2, avx_vnni},           own,    small, 3.6,  12},  // counted
    {integers(paired_int8),  {avx2, {}, intel},          own,    small, 2.7,  14},  // counted
    {integers(paired_int8),  {avx2, {}, zen_before_3},   own,    small, 1.8,  8},   // counted
    {integers(paired_int8),  {avx2},                     own,    small, 3.45, 14},  // timed
    {integers(signed_int8),  {neon, neon_dot},           own,    small, 3.6,  12},  // counted
    {integers(signed_int8),  {},                         own,    small, 0.05, 0},   // a cautious guess


    {integers(signed_int16), {avx512, avx512_vnni},      own,    wide,  1.8,  4},   // counted
    {integers(signed_int16), {avx512},                   own,    wide,  0.9,  3},   // counted
    {integers(signed_int16), {avx2, avx_vnni},           own,    small, 1.8,  6},   // counted
    {integers(signed_int16), {avx2, {}, intel},          own,    small, 1.35, 5},   // counted
    {integers(signed_int16), {avx2, {}, zen_before_3},   own,    small, 0.9,  3},   // counted
    {integers(signed_int16), {avx2},                     own,    small, 1.68, 6},   // timed
    {integers(signed_int16), {},                         own,    small, 0.05, 0},   // a cautious guess

    // With AVX2 our own float kernels at best tie with BLAS, even when written in assembly.
    {float32,                {avx512},                   own,    float_tile<float>,  1},
    {float32,                {},                         blas,   {},                 1},
    {float64,                {avx512},                   own,    float_tile<double>, 0.5},
    {float64,                {},                         blas,   {},                 0.5},
};
// clang-format on

bool can_run(const KernelRow& row) {
  const auto& [set, extension, family] = row.needs;
  return (set == portable || set == active_instruction_set()) &&
         (!extension || is_active(*extension)) && (!family || family == core_family());
}

}  // namespace
}  // namespace table

std::span<const KernelRow> kernel_table() {
  return table::rows;
}

const KernelRow* active_kernel(Precision precision) {
  for (const KernelRow& row : kernel_table()) {
    if (row.format.precision == precision && table::can_run(row)) return &row;
  }
  return nullptr;
}

NarrowKernels narrow_kernels(Precision working) {
  const char* variable = std::getenv("SKETCHMUL_NARROW");
  const std::string_view wanted = variable == nullptr ? "" : variable;
  NarrowKernels kernels{.forced = !wanted.empty()};
  bool known = wanted.empty() || wanted == "off";
  for (const Precision precision : precisions_from_narrowest) {
    if (precision == Precision::float64 || (kernels.forced && wanted != to_string(precision)))
      continue;
    known = true;
    const KernelRow* row = active_kernel(precision);
    if (row == nullptr || !is_narrower(precision, working)) continue;
    kernels.rows.push_back(*row);
  }
  if (known) return kernels;
  throw ArgumentError(
      fmt::format("SKETCHMUL_NARROW must be int8, int16, float32 or off, not '{}'", wanted));
}

}  // namespace sketchmul
