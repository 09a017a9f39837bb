#include "engine/narrow_kernels.hpp"

#include "engine/dither.hpp"
#include "engine/float_kernels.hpp"
#include "engine/integer_panels.hpp"
#include "engine/kernel_table.hpp"
#include "engine/result_blocks.hpp"
#include "engine/runs.hpp"
#include "kernels/blas.hpp"

namespace sketchmul {
namespace {

/// Multiplies in float32 by BLAS.
template <class T>
class RoundingKernel final : public PanelKernel<T> {
 public:
  RoundingKernel(const ProductShape& shape, int threads)
      : shape_(shape), blocks_(threads), rounded_(shape) {}

  Index depth() const override { return longest_run; }
  std::vector<ResultTile> tiles(int threads) const override { return tile_result(shape_, threads); }
  void start(Index slices) override { rounded_.reserve(slices); }

  void take(Panel<const T> rows, Index slice, Index /*first_term*/) override {
    const Panel<float> to = rounded_.slice(slice, rows.left.rows);
    for (std::size_t side = 0; side < (shape_.symmetric ? 1 : 2); ++side)
      round_to_float32<T>(rows.side(side), to.side(side));
  }

  void finish(Context& /*context*/, std::span<const Index> counts) override {
    panel_ = rounded_.closed(counts);
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int worker) override {
    const auto add = [&](const ResultTile& block, MatrixView<T> part, MatrixView<float> sums) {
      const auto [left, right] = panel_.columns(block);
      if (block.on_diagonal) {
        syrk<float>(sums, left);
      } else {
        gemm<float>(sums, left.transposed(), right);
      }
      widen<T>(part, MatrixView<const float>(sums), alpha, beta);
    };
    blocks_[worker].for_each(out, tile, true, add);
  }

 private:
  ProductShape shape_;
  std::vector<ResultBlocks<float>> blocks_;
  RowPanel<float> rounded_;
  Panel<float> panel_;
};

}  // namespace

template <class T>
std::unique_ptr<PanelKernel<T>> narrow_kernel(Arithmetic arithmetic, const ProductShape& shape,
                                              int threads, const RandomStream& rounding) {
  const Precision precision = arithmetic.precision;
  if (is_integer(precision)) return rounded_integer_kernel<T>(arithmetic, shape, threads, rounding);
  if constexpr (std::is_same_v<T, double>) {
    if (auto packed = packed_float32_kernel(shape, threads)) return packed;
  }
  return std::make_unique<RoundingKernel<T>>(shape, threads);
}

template std::unique_ptr<PanelKernel<float>> narrow_kernel(Arithmetic, const ProductShape&, int,
                                                           const RandomStream&);
template std::unique_ptr<PanelKernel<double>> narrow_kernel(Arithmetic, const ProductShape&, int,
                                                            const RandomStream&);

}  // namespace sketchmul
