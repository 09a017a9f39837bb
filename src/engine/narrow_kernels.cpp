#include "engine/narrow_kernels.hpp"

#include "engine/dither.hpp"
#include "engine/float_kernels.hpp"
#include "engine/integer_panels.hpp"
#include "engine/kernel_table.hpp"
#include "engine/result_blocks.hpp"
#include "kernels/blas.hpp"
#include "kernels/narrow_gemm.hpp"

namespace sketchmul {
namespace {

/// Multiplies in float32 by BLAS, or in bfloat16 by oneDNN if `Narrow` is its bits.
template <class T, class Narrow>
class RoundingKernel final : public PanelKernel<T> {
 public:
  RoundingKernel(const ProductShape& shape, int threads, const RandomStream& stream)
      : shape_(shape), dither_(stream), blocks_(threads), rounded_(shape) {}

  Index depth() const override {
    if (is_float32) return active_kernel(Precision::float32)->format.longest_run;
    // A panel and oneDNN's copy should take no more than the result and a tenth of the input.
    const Index affordable = shape_.rows * shape_.cols / shape_.term_width() + shape_.terms / 10;
    return std::clamp<Index>(affordable * 5 / 8 / slice_terms * slice_terms, 512,
                             active_kernel(Precision::bfloat16)->format.longest_run);
  }
  std::vector<ResultTile> tiles(int threads) const override { return tile_result(shape_, threads); }

  void start(Index slices) override { rounded_.reserve(slices); }

  void take(Panel<const T> rows, Index slice, Index first_term) override {
    const Panel<Narrow> to = rounded_.slice(slice, rows.left.rows);
    for (std::size_t side = 0; side < (shape_.symmetric ? 1 : 2); ++side) {
      if constexpr (is_float32) {
        round_to_float32<T>(rows.side(side), to.side(side));
      } else {
        const DitherTable::Slice noise(dither_, {first_term, rows.left.rows});
        round_to_bfloat16<T>(rows.side(side), noise.of(side), to.side(side));
      }
    }
  }

  void finish(Context& /*context*/, std::span<const Index> counts) override {
    panel_ = rounded_.closed(counts);
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int worker) override {
    const auto add = [&](const ResultTile& block, MatrixView<T> part, MatrixView<float> sums) {
      const auto [left, right] = panel_.columns(block);
      if constexpr (!is_float32) {
        gemm_bfloat16(sums, left, right);
      } else if (block.on_diagonal) {
        syrk<float>(sums, left);
      } else {
        gemm<float>(sums, left.transposed(), right);
      }
      widen<T>(part, MatrixView<const float>(sums), alpha, beta);
    };
    blocks_[worker].for_each(out, tile, is_float32, add);
  }

 private:
  static constexpr bool is_float32 = std::is_same_v<Narrow, float>;

  ProductShape shape_;
  DitherTable dither_;
  std::vector<ResultBlocks<float>> blocks_;
  RowPanel<Narrow> rounded_;
  Panel<Narrow> panel_;
};

}  // namespace

template <class T>
std::unique_ptr<PanelKernel<T>> narrow_kernel(Arithmetic arithmetic, const ProductShape& shape,
                                              int threads, const RandomStream& rounding) {
  const Precision precision = arithmetic.precision;
  if (is_integer(precision)) return rounded_integer_kernel<T>(arithmetic, shape, threads, rounding);
  if (precision == Precision::bfloat16) {
    return std::make_unique<RoundingKernel<T, std::uint16_t>>(shape, threads, rounding);
  }
  if constexpr (std::is_same_v<T, double>) {
    if (auto packed = packed_float32_kernel(shape, threads)) return packed;
  }
  return std::make_unique<RoundingKernel<T, float>>(shape, threads, rounding);
}

template std::unique_ptr<PanelKernel<float>> narrow_kernel(Arithmetic, const ProductShape&, int,
                                                           const RandomStream&);
template std::unique_ptr<PanelKernel<double>> narrow_kernel(Arithmetic, const ProductShape&, int,
                                                            const RandomStream&);

}  // namespace sketchmul
