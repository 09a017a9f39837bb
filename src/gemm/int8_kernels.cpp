#include "gemm/int8_kernels.hpp"

#include <cmath>
#include <numeric>

#include "gemm/dither.hpp"
#include "gemm/narrow_kernels.hpp"
#include "gemm/result_blocks.hpp"
#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "kernels/narrow_gemm.hpp"
#include "kernels/packed_int8.hpp"

namespace sketchmul {
namespace {

/// Factors that bring the two sides of each term of a slice to equal size, so that neither coarsens
/// the steps for the other terms.
struct Balance {
  Balance() = default;
  template <class T>
  explicit Balance(Panel<const T> rows) {
    const std::size_t last = rows.left.data == rows.right.data ? 0 : 1;
    T squares[2][slice_terms];
    for (std::size_t side = 0; side <= last; ++side)
      squared_row_norms<T>(rows.side(side), squares[side]);
    for (Index i = 0; i < rows.left.rows; ++i) {
      const double weight = std::sqrt(double{squares[0][i]}) * std::sqrt(double{squares[last][i]});
      if (!(weight > 0 && std::isfinite(weight))) continue;
      weights[i] = weight;
      factors[0][i] = static_cast<float>(std::sqrt(weight / squares[0][i]));
      factors[1][i] = 1 / factors[0][i];
    }
  }

  double weights[slice_terms] = {};
  float factors[2][slice_terms] = {};
};

template <class T>
class PackedInt8Kernel final : public PackedKernelBase<T, Quad> {
 public:
  PackedInt8Kernel(const ProductShape& shape, const RandomStream& stream)
      : PackedKernelBase<T, Quad>(shape, 1024), dither_(stream) {
    std::fill_n(unit_.factors[0], slice_terms, 1);
  }

  void take(Panel<const T> rows, Index slice, Index first_term) override {
    const Balance balance = rows.left.data == rows.right.data ? unit_ : Balance(rows);
    const DitherTable::Slice noise(dither_, first_term);
    this->for_each_side([&](std::size_t side, PanelSides sides) {
      pack_int8_slice<T>(rows.side(side), balance.factors[side], noise.of(side), sides, slice,
                         this->panel());
    });
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int /*worker*/) override {
    multiply_packed_int8(this->panel(), this->target(out, tile, alpha, beta));
  }

 private:
  DitherTable dither_;
  Balance unit_;
};

/// oneDNN takes one step for each column of a panel, so rounding waits until all slices are in. The
/// few terms far heavier than the rest go to BLAS.
template <class T>
class LibraryInt8Kernel final : public PanelKernel<T> {
 public:
  LibraryInt8Kernel(const ProductShape& shape, int threads, const RandomStream& stream)
      : shape_(shape), dither_(stream), blocks_(threads), waiting_(shape), heavy_(shape) {}

  Index depth() const override { return library_panel_depth(shape_); }
  std::vector<ResultTile> tiles(int threads) const override { return tile_result(shape_, threads); }

  void start(Index slices) override {
    waiting_.reserve(slices);
    slices_.assign(slices, {});
    for (std::size_t side = 0; side < sides(); ++side) {
      maxima_[side].reserve(slices, side == 0 ? shape_.rows : shape_.cols);
      maxima_[side].clear();
    }
  }

  void take(Panel<const T> rows, Index slice, Index first_term) override {
    slices_[slice] = {rows.left.rows, Balance(rows), {dither_, first_term}};
    for (std::size_t side = 0; side < sides(); ++side)
      load<T>(rows.side(side), waiting(slice).side(side));
    find_maxima(rows, slice);
  }

  void finish(Context& context, std::span<const Index> counts) override {
    std::vector<Index> tops(counts.size() + 1);
    std::partial_sum(counts.begin(), counts.end(), tops.begin() + 1);
    terms_ = tops.back();
    set_aside_heavy(context);
    left_.reserve(terms_, shape_.rows);
    right_.reserve(terms_, shape_.cols);
    for (std::size_t side = 0; side < sides(); ++side) round_side(context, side, tops);
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int worker) override {
    const auto add = [&](const ResultTile& block, MatrixView<T> part,
                         MatrixView<std::int32_t> sums) {
      gemm_int8(sums, ResultTile{{0, terms_}, block.rows}.of(left_.view()),
                ResultTile{{0, terms_}, block.cols}.of(right_.view()));
      const Int8Scales scales{&steps_[0][block.rows.first], &steps_[sides() - 1][block.cols.first]};
      widen<T>(part, sums, scales, alpha, beta);
      if (heavy_terms_ == 0) return;
      const Panel<T> heavy = heavy_.slice(0, heavy_terms_).columns(block);
      gemm<T>(part, heavy.left.transposed(), heavy.right, alpha, 1);
    };
    blocks_[worker].for_each(out, tile, false, add);
  }

 private:
  struct Slice {
    Index count = 0;
    Balance balance;
    DitherTable::Slice noise;
  };

  std::size_t sides() const { return shape_.symmetric ? 1 : 2; }
  Panel<T> waiting(Index slice) { return waiting_.slice(slice, slices_[slice].count); }

  void find_maxima(Panel<const T> rows, Index slice) {
    for (std::size_t side = 0; side < sides(); ++side) {
      find_column_maxima<T>(rows.side(side), slices_[slice].balance.factors[side],
                            maxima_[side].row(slice));
    }
  }

  void set_aside_heavy(Context& context) {
    const auto weight = [&](Index k) {
      return slices_[k / slice_terms].balance.weights[k % slice_terms];
    };
    const Index most = terms_ / 32;
    std::vector<Index> order(slices_.size() * slice_terms);
    std::iota(order.begin(), order.end(), 0);
    std::partial_sort(order.begin(), order.begin() + most + 1, order.end(),
                      [&](Index a, Index b) { return weight(a) > weight(b); });
    heavy_terms_ = 0;
    while (heavy_terms_ < most && weight(order[heavy_terms_]) > 2 * weight(order[most]))
      ++heavy_terms_;
    heavy_.reserve(ceil_div(heavy_terms_, slice_terms));
    std::vector<Index> changed;
    for (Index i = 0; i < heavy_terms_; ++i) {
      const Index slice = order[i] / slice_terms;
      for (std::size_t side = 0; side < sides(); ++side) {
        load<T>(waiting_.all().side(side).row_range(order[i], 1),
                heavy_.all().side(side).row_range(i, 1));
        slices_[slice].balance.factors[side][order[i] % slice_terms] = 0;
      }
      if (std::count(changed.begin(), changed.end(), slice) == 0) changed.push_back(slice);
    }
    context.for_each(std::ssize(changed), [&](Index task, int /*worker*/) {
      find_maxima(waiting(changed[task]), changed[task]);
    });
  }

  void round_side(Context& context, std::size_t side, const std::vector<Index>& tops) {
    const Index cols = maxima_[side].cols();
    Tile<float> scales(1, cols);
    const std::vector<float> ones(slices_.size(), 1);
    find_column_maxima<float>(maxima_[side].top(std::ssize(slices_)), ones.data(), scales.row(0));
    steps_[side].resize(cols);
    for (Index j = 0; j < cols; ++j) {
      // A little short of the levels, so that rounding in float32 cannot pass them.
      steps_[side][j] = std::max(scales.row(0)[j], 1e-30F) / (static_cast<float>(levels_) - 0.01F);
      scales.row(0)[j] = 1 / steps_[side][j];
    }
    context.for_each(std::ssize(slices_), [&](Index task, int /*worker*/) {
      const Slice& slice = slices_[task];
      Int8Block to{{}, {}, levels_};
      if (side == 0) to.shifted = left_.view().row_range(tops[task], slice.count);
      if (side == 1 || shape_.symmetric)
        to.values = right_.view().row_range(tops[task], slice.count);
      round_to_int8<T>(waiting(task).side(side), slice.balance.factors[side], scales.row(0),
                       slice.noise.of(side), to);
    });
  }

  ProductShape shape_;
  DitherTable dither_;
  std::vector<ResultBlocks<std::int32_t>> blocks_;
  int levels_ = narrow_support().int8_levels;
  RowPanel<T> waiting_;
  RowPanel<T> heavy_;
  std::vector<Slice> slices_;
  Index terms_ = 0;
  Index heavy_terms_ = 0;
  Tile<std::uint8_t> left_;
  Tile<std::int8_t> right_;
  std::vector<float> steps_[2];
  Tile<float> maxima_[2];
};

}  // namespace

bool packs_int8() {
  return narrow_support().int8_levels == paired_levels && has_packed_int8();
}

template <class T>
std::unique_ptr<PanelKernel<T>> int8_kernel(const ProductShape& shape, int threads,
                                            const RandomStream& rounding) {
  if (packs_int8()) return std::make_unique<PackedInt8Kernel<T>>(shape, rounding);
  return std::make_unique<LibraryInt8Kernel<T>>(shape, threads, rounding);
}

template std::unique_ptr<PanelKernel<float>> int8_kernel(const ProductShape&, int,
                                                         const RandomStream&);
template std::unique_ptr<PanelKernel<double>> int8_kernel(const ProductShape&, int,
                                                          const RandomStream&);

}  // namespace sketchmul
