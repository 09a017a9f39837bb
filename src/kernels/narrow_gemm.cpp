#include "kernels/narrow_gemm.hpp"

#include "sketchmul/error.hpp"

#ifdef SKETCHMUL_ONEDNN
#include <fmt/format.h>

#include <dnnl.hpp>

#include "kernels/blas_threads.hpp"

namespace sketchmul {
namespace {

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

bool onednn_uses(std::optional<Extension> extension) {
  // Its codes mean these instructions only on a processor that has them.
  if (!processor_has(InstructionSet::avx512)) return false;
  const unsigned code = !extension                    ? dnnl_cpu_isa_avx512_core
                        : extension == Extension::amx ? dnnl_cpu_isa_avx512_core_amx
                                                      : dnnl_cpu_isa_avx512_core_bf16;
  return (static_cast<unsigned>(dnnl_get_effective_cpu_isa()) & code) == code;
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

bool onednn_uses(std::optional<Extension> /*extension*/) {
  return false;
}

void gemm_bfloat16(MatrixView<float> /*c*/, MatrixView<const std::uint16_t> /*a*/,
                   MatrixView<const std::uint16_t> /*b*/) {
  throw Error("a bfloat16 product needs oneDNN, which this build does not have");
}

}  // namespace sketchmul
#endif
