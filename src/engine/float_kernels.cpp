#include "engine/float_kernels.hpp"

#include "engine/kernel_table.hpp"
#include "engine/narrow_kernels.hpp"
#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "kernels/packed_product.hpp"

namespace sketchmul {
namespace {

template <class T>
class BlasKernel final : public PanelKernel<T> {
 public:
  explicit BlasKernel(const ProductShape& shape) : shape_(shape), copy_(shape) {}

  Index depth() const override { return active_kernel(precision_of<T>)->format.longest_run; }
  std::vector<ResultTile> tiles(int threads) const override { return tile_result(shape_, threads); }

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

/// Half the longest sum suits the caches best, but each slice is loaded by one thread.
Index packed_depth(Precision precision, int threads) {
  const Index longest = active_kernel(precision)->format.longest_run;
  return threads * slice_terms > longest / 2 ? longest : longest / 2;
}

template <class T, class U>
class PackedKernel final : public PackedKernelBase<T, U> {
 public:
  PackedKernel(const ProductShape& shape, int threads)
      : PackedKernelBase<T, U>(shape, packed_depth(precision_of<U>, threads)) {}

  void take(Panel<const T> rows, Index slice, Index /*first_term*/) override {
    this->for_each_side([&](std::size_t side, PanelSides sides) {
      pack_slice<T>(rows.side(side), sides, slice, this->panel());
    });
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int /*worker*/) override {
    multiply_packed(this->panel(), this->target(out, tile, alpha, beta));
  }
};

}  // namespace

// A thin result would not repay packing, and a huge one would need too large a panel.
bool packs_floats(const ProductShape& shape, Index element_size) {
  const Precision precision = element_size == 4 ? Precision::float32 : Precision::float64;
  return std::min(shape.rows, shape.cols) >= 96 && shape.terms >= 32 &&
         (shape.rows + shape.cols) * element_size <= (Index{128} << 10U) &&
         active_kernel(precision)->provider == Provider::own;
}

template <class T>
std::unique_ptr<PanelKernel<T>> exact_kernel(const ProductShape& shape, int threads) {
  if (packs_floats(shape, sizeof(T))) return std::make_unique<PackedKernel<T, T>>(shape, threads);
  return std::make_unique<BlasKernel<T>>(shape);
}

std::unique_ptr<PanelKernel<double>> packed_float32_kernel(const ProductShape& shape, int threads) {
  if (!packs_floats(shape, sizeof(float))) return nullptr;
  return std::make_unique<PackedKernel<double, float>>(shape, threads);
}

template std::unique_ptr<PanelKernel<float>> exact_kernel(const ProductShape&, int);
template std::unique_ptr<PanelKernel<double>> exact_kernel(const ProductShape&, int);

}  // namespace sketchmul
