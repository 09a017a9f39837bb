#include "engine/panel_kernel.hpp"
#include "engine/runs.hpp"
#include "kernels/blas.hpp"
#include "kernels/instruction_set.hpp"
#include "kernels/load.hpp"
#include "kernels/packed_product.hpp"

namespace sketchmul {
namespace {

template <class T>
class BlasKernel final : public PanelKernel<T> {
 public:
  explicit BlasKernel(const ProductShape& shape) : shape_(shape), copy_(shape) {}

  Index depth() const override { return longest_run; }
  std::vector<ResultTile> tiles(int threads) const override {
    // BLAS clears a tile before it adds to it. A short sum then finds a band still in cache.
    constexpr Index short_sum = 256;
    constexpr Index band = 192;
    const bool in_bands = !shape_.symmetric && shape_.terms <= short_sum &&
                          shape_.rows >= 4 * band * threads && shape_.cols >= 4 * band;
    return in_bands ? tile_by_rows(shape_, threads, band) : tile_result(shape_, threads);
  }

  bool borrow(Context& /*context*/, Panel<const T> panel, Index /*first_term*/) override {
    panel_ = panel;
    return true;
  }
  void start(Index slices) override { copy_.reserve(slices); }
  void take(Panel<const T> rows, Index slice, Index /*first_term*/) override {
    const Panel<T> to = copy_.slice(slice, rows.left.rows);
    load<T>(rows.left, to.left);
    if (!shape_.symmetric) load<T>(rows.right, to.right);
  }
  void finish(Context& /*context*/, std::span<const Index> counts) override {
    panel_ = copy_.closed(counts);
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int /*worker*/) override {
    const Panel<const T> part = panel_.columns(tile);
    if (tile.on_diagonal) return syrk(out, part.left, alpha, beta);
    gemm(out, part.left.transposed(), part.right, alpha, beta);
  }

 private:
  ProductShape shape_;
  RowPanel<T> copy_;
  Panel<const T> panel_;
};

/// Our own kernel, which multiplies in U.
template <class T, class U>
class PackedKernel final : public PanelKernel<T> {
 public:
  /// Half the longest run suits the caches best, but each slice is loaded by one thread.
  PackedKernel(const ProductShape& shape, int threads)
      : shape_(shape),
        depth_(threads * slice_terms > longest_run / 2 ? longest_run : longest_run / 2) {}

  Index depth() const override { return depth_; }
  std::vector<ResultTile> tiles(int threads) const override {
    // The right strips of a tile stay in the second-level cache while the left ones pass by.
    constexpr Index cached_bytes = Index{400} << 10U;
    using Right = typename PackedPanel<U>::Right;
    const Index strip_bytes = depth_ / slice_terms * Right::slice_size * Index{sizeof(U)};
    return tile_by_columns(shape_, threads, Right::width,
                           std::max<Index>(cached_bytes / strip_bytes, 1));
  }

  void start(Index slices) override { panel_.reserve(shape_.rows, shape_.cols, slices); }
  void take(Panel<const T> rows, Index slice, Index /*first_term*/) override {
    pack_slice<T>(rows.left, {true, shape_.symmetric}, slice, panel_);
    if (!shape_.symmetric) pack_slice<T>(rows.right, {false, true}, slice, panel_);
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int /*worker*/) override {
    multiply_packed<T>(panel_,
                       {out, tile.rows.first, tile.cols.first, shape_.symmetric, alpha, beta});
  }

 private:
  ProductShape shape_;
  Index depth_;
  PackedPanel<U> panel_;
};

}  // namespace

template <class T>
std::unique_ptr<PanelKernel<T>> float_panels(Precision precision, const ProductShape& shape,
                                             int threads) {
  if (precision != precision_of<T>) return std::make_unique<PackedKernel<T, float>>(shape, threads);
  // It beats BLAS only with AVX-512. A thin result would not repay packing, and a huge one would
  // need too large a panel.
  const bool packs = std::min(shape.rows, shape.cols) >= 96 && shape.terms >= 32 &&
                     (shape.rows + shape.cols) * Index{sizeof(T)} <= (Index{128} << 10U) &&
                     active_instruction_set() == InstructionSet::avx512;
  if (packs) return std::make_unique<PackedKernel<T, T>>(shape, threads);
  return std::make_unique<BlasKernel<T>>(shape);
}

SKETCHMUL_INSTANTIATE(float_panels);

}  // namespace sketchmul
