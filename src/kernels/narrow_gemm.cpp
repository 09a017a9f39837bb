#include "kernels/narrow_gemm.hpp"

#include "kernels/packed_int8.hpp"
#include "sketchmul/error.hpp"

#ifdef SKETCHMUL_ONEDNN
#include <fmt/format.h>

#include <dnnl.hpp>

#include "kernels/blas_threads.hpp"
#include "kernels/instruction_set.hpp"

namespace sketchmul {
namespace {

/// Whether oneDNN will use some instructions. The variable ONEDNN_MAX_CPU_ISA can forbid it, and
/// its codes mean these instructions only on a processor that has them.
template <class Instructions>
bool onednn_uses(Instructions instructions, unsigned code) {
  return processor_has(instructions) &&
         (static_cast<unsigned>(dnnl_get_effective_cpu_isa()) & code) == code;
}

NarrowSupport find_support() {
  if (onednn_uses(Extension::amx, dnnl_cpu_isa_avx512_core_amx)) return {6, 3, 127};
  if (onednn_uses(Extension::avx512_bf16, dnnl_cpu_isa_avx512_core_bf16)) return {4, 1.8, 127};
  if (onednn_uses(Extension::avx512_vnni, dnnl_cpu_isa_avx512_core_vnni)) return {3.6, 0.4, 127};
  if (onednn_uses(InstructionSet::avx512, dnnl_cpu_isa_avx512_core)) {
    return {1.3, 0.4, paired_levels};
  }
  if (onednn_uses(Extension::avx_vnni, dnnl_cpu_isa_avx2_vnni)) return {3, 0, 127};
  if (onednn_uses(InstructionSet::avx2, dnnl_cpu_isa_avx2)) return {1.3, 0, paired_levels};
  return {0.1, 0, paired_levels};
}

using Type = dnnl::memory::data_type;

/// Sizes are left open, so that one primitive serves every tile.
struct Bfloat16Product {
  Bfloat16Product() {
    constexpr dnnl_dim_t open = DNNL_RUNTIME_DIM_VAL;
    const dnnl::memory::desc a({open, open}, Type::bf16, {1, open});
    const dnnl::memory::desc b({open, open}, Type::bf16, {open, 1});
    const dnnl::memory::desc c({open, open}, Type::f32, {open, 1});
#if DNNL_VERSION_MAJOR >= 3
    primitive = dnnl::matmul(dnnl::matmul::primitive_desc(engine, a, b, c));
#else
    primitive = dnnl::matmul(dnnl::matmul::primitive_desc({a, b, c}, engine));
#endif
  }

  template <class T>
  dnnl::memory wrap(MatrixView<T> view, Type type) const {
    return {{{view.rows, view.cols}, type, {view.row_stride, view.col_stride}},
            engine,
            const_cast<std::remove_const_t<T>*>(view.data)};
  }

  dnnl::engine engine{dnnl::engine::kind::cpu, 0};
  dnnl::stream stream{engine};
  dnnl::matmul primitive;
};

}  // namespace

const NarrowSupport& narrow_support() {
  static const NarrowSupport support = find_support();
  return support;
}

void gemm_int8(MatrixView<std::int32_t> c, MatrixView<const std::uint8_t> a,
               MatrixView<const std::int8_t> b) {
  const SerialOpenMp serial;
  const auto shift = static_cast<std::uint8_t>(narrow_support().int8_levels);
  const std::int32_t no_offset = 0;
  const dnnl_status_t status =
      dnnl_gemm_u8s8s32('T', 'N', 'F', c.rows, c.cols, a.rows, 1, a.data, a.row_stride, shift,
                        b.data, b.row_stride, 0, 0, c.data, c.row_stride, &no_offset);
  if (status == dnnl_out_of_memory) throw MemoryError("oneDNN ran out of memory");
  if (status != dnnl_success) {
    throw Error(
        fmt::format("oneDNN's int8 product failed with status {}", static_cast<int>(status)));
  }
}

void gemm_bfloat16(MatrixView<float> c, MatrixView<const std::uint16_t> a,
                   MatrixView<const std::uint16_t> b) {
  const SerialOpenMp serial;
  try {
    Bfloat16Product product;
    product.primitive.execute(product.stream,
                              {{DNNL_ARG_SRC, product.wrap(a.transposed(), Type::bf16)},
                               {DNNL_ARG_WEIGHTS, product.wrap(b, Type::bf16)},
                               {DNNL_ARG_DST, product.wrap(c, Type::f32)}});
    product.stream.wait();
  } catch (const dnnl::error& error) {
    throw Error(fmt::format("oneDNN's bfloat16 product failed: {}", error.what()));
  }
}

}  // namespace sketchmul
#else
namespace sketchmul {

const NarrowSupport& narrow_support() {
  static const NarrowSupport none{0, 0, paired_levels};
  return none;
}

void gemm_int8(MatrixView<std::int32_t> /*c*/, MatrixView<const std::uint8_t> /*a*/,
               MatrixView<const std::int8_t> /*b*/) {
  throw Error("this int8 product needs oneDNN, which this build does not have");
}

void gemm_bfloat16(MatrixView<float> /*c*/, MatrixView<const std::uint16_t> /*a*/,
                   MatrixView<const std::uint16_t> /*b*/) {
  throw Error("a bfloat16 product needs oneDNN, which this build does not have");
}

}  // namespace sketchmul
#endif
