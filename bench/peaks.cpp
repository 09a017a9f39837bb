// Measures what this machine can do, for the benchmark. Each line is a name and a number.
#include <fmt/format.h>

#include "core/context.hpp"
#include "core/memory.hpp"
#include "core/random.hpp"
#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "kernels/packed_operand.hpp"
#include "plan/kernel_table.hpp"
#include "plan/rates.hpp"
#include "stopwatch.hpp"

namespace sketchmul {
namespace {

/// A loop of instructions on registers alone, and the operations in one round of it.
struct Sequence {
  void (*run)();
  double operations;
};

constexpr int rounds = 1 << 17;

// Twelve independent sums, as in a tile. In a body, \i is the number of a sum's register, to
// which it adds twice.
// clang-format off
#define SKETCHMUL_SEQUENCE(vector_bytes, number_bytes, body)                                       \
  Sequence{[] {                                                                                    \
    asm volatile(SKETCHMUL_CLEAR ::: SKETCHMUL_REGISTERS);                                         \
    for (int round = 0; round < rounds; ++round)                                                   \
      asm volatile(".irp i,0,1,2,3,4,5,6,7,8,9,10,11\n\t" body "\n\t.endr" ::: SKETCHMUL_REGISTERS); \
    asm volatile(SKETCHMUL_CLEAR ::: SKETCHMUL_REGISTERS);                                         \
  }, 24 * 2.0 * (vector_bytes) / (number_bytes)}

#if defined(__x86_64__)
#define SKETCHMUL_CLEAR "vzeroall"
#define SKETCHMUL_REGISTERS "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", \
                            "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15"
#define SKETCHMUL_ONE(name, r) name " %%" r "12, %%" r "13, %%" r "\\i\n\t" name " %%" r "12, %%" r "13, %%" r "\\i"
#define SKETCHMUL_TWO(multiply, add, r)                                                  \
  multiply " %%" r "12, %%" r "13, %%" r "14\n\t" multiply " %%" r "12, %%" r "13, %%" r "15\n\t" \
  add " %%" r "14, %%" r "\\i, %%" r "\\i\n\t" add " %%" r "15, %%" r "\\i, %%" r "\\i"

/// For float32, int16 and int8.
std::vector<Sequence> sequences() {
  const Sequence wide = SKETCHMUL_SEQUENCE(64, 4, SKETCHMUL_ONE("vfmadd231ps", "zmm"));
  const Sequence plain = SKETCHMUL_SEQUENCE(32, 4, SKETCHMUL_ONE("vfmadd231ps", "ymm"));
  if (is_active(Extension::avx512_vnni))
    return {wide, SKETCHMUL_SEQUENCE(64, 2, SKETCHMUL_ONE("vpdpwssd", "zmm")),
                  SKETCHMUL_SEQUENCE(64, 1, SKETCHMUL_ONE("vpdpbusd", "zmm"))};
  if (active_instruction_set() == InstructionSet::avx512)
    return {wide, SKETCHMUL_SEQUENCE(64, 2, SKETCHMUL_TWO("vpmaddwd", "vpaddd", "zmm")),
                  SKETCHMUL_SEQUENCE(64, 1, SKETCHMUL_TWO("vpmaddubsw", "vpaddw", "zmm"))};
  if (is_active(Extension::avx_vnni))
    return {plain, SKETCHMUL_SEQUENCE(32, 2, SKETCHMUL_ONE("%{vex%} vpdpwssd", "ymm")),
                   SKETCHMUL_SEQUENCE(32, 1, SKETCHMUL_ONE("%{vex%} vpdpbusd", "ymm"))};
  if (active_instruction_set() == InstructionSet::avx2)
    return {plain, SKETCHMUL_SEQUENCE(32, 2, SKETCHMUL_TWO("vpmaddwd", "vpaddd", "ymm")),
                   SKETCHMUL_SEQUENCE(32, 1, SKETCHMUL_TWO("vpmaddubsw", "vpaddw", "ymm"))};
  return {};
}
#else
std::vector<Sequence> sequences() { return {}; }
#endif
// clang-format on

void print_peaks(Context& context) {
  const std::vector<Sequence> all = sequences();
  const Index tasks = Index{64} * context.threads();
  for (std::size_t i = 0; i < all.size(); ++i) {
    const double rate =
        per_second([&] { context.for_each(tasks, [&](Index, int) { all[i].run(); }); });
    fmt::print("peak_{} {}\n", std::array{"float32", "int16", "int8"}[i],
               rate * rounds * all[i].operations * static_cast<double>(tasks));
  }
}

void print_memory(Context& context) {
  constexpr Index tasks = 128;
  constexpr Index side = 1024;
  Matrix<float> data;
  const auto part = [&](Index task) { return data.view().row_range(task * side, side); };
  const double writes = per_second([&] {
    data = Matrix<float>(tasks * side, side);
    context.for_each(tasks, [&](Index task, int) { std::fill_n(part(task).data, side * side, 1); });
  });
  const double reads = per_second([&] {
    context.for_each(tasks, [&](Index task, int) {
      float squares[side];
      squared_row_norms<float>(part(task), squares);
    });
  });
  constexpr double bytes = tasks * side * side * sizeof(float);
  fmt::print("read {}\nwrite {}\n", reads * bytes, writes * bytes);
}

/// On one thread: BLAS, and what the table of kernels says of each integer format.
void print_kernels() {
  constexpr Index terms = 1024;
  constexpr Index side = 20 * integer_block;
  constexpr double operations = 2.0 * terms * side * side;
  Tile<float> x(terms, side);
  RandomStream(1, Purpose::probe).fill_normal(0, x.view());
  Tile<float> out(side, side);
  const SerialBlas serial;
  const double blas =
      operations * per_second([&] { gemm<float>(out.view(), x.view().transposed(), x.view()); });
  fmt::print("blas {}\n", blas);
  for (const Precision precision : {Precision::int8, Precision::int16}) {
    const KernelRow& row = *active_kernel(precision);
    for (const Index run : {64, 128, 256, 512}) {
      PackedOperand packed(row.integer_kernel(), PackedOperand::Sides::both, run);
      packed.reserve(side, terms / run);
      const double packs = per_second([&] {
        for (Index i = 0; i < terms / run; ++i)
          packed.pack<float>(x.view().row_range(i * run, run), i, 0,
                             {RandomStream(1, Purpose::rounding, i)});
      });
      const double products = per_second([&] {
        add_product<float>(packed, 0, packed, {out.view(), 0, 0, false, 1, 0}, false);
      });
      fmt::print("rate_{0}_{1} {2}\npacking_{0}_{1} {3}\n", to_string(precision), run,
                 products * operations / blas, blas / packs / (terms * side));
      fmt::print("table_rate_{0}_{1} {2}\ntable_packing_{0}_{1} {3}\n", to_string(precision), run,
                 row.rate_in_runs_of(run), rates::pack_integer);
    }
  }
}

}  // namespace
}  // namespace sketchmul

int main() {
  sketchmul::Context context;
  sketchmul::print_peaks(context);
  sketchmul::print_memory(context);
  sketchmul::print_kernels();
}
