#include "pass/narrow_kernels.hpp"

#include <cmath>
#include <numeric>

#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "kernels/narrow_gemm.hpp"
#include "kernels/quantize.hpp"

namespace sketchmul {
namespace {

// Each block of the result is summed apart and then widened, which should happen in cache.
constexpr Index longest_block = 1024;
constexpr Index smallest_diagonal_block = 256;

/// Random numbers cheap enough to spend one on every entry: a shuffled grid, which each row of each
/// side enters at a random place. They need only be good enough, since probes judge the outcome.
class DitherTable {
 public:
  static constexpr Index period = 4096;

  explicit DitherTable(const RandomStream& stream) : stream_(stream), table_(3 * period) {
    std::vector<std::uint64_t> bits(period);
    stream.fill_bits(0, bits);
    for (Index i = 0; i < period; ++i) {
      table_[i] = (static_cast<float>(i) + 0.5F) / period;
      std::swap(table_[i], table_[bits[i] % (i + 1)]);
    }
    for (Index i = period; i < 3 * period; ++i) table_[i] = table_[i - period];
  }

  void start_panel(Range terms) {
    std::vector<std::uint64_t> bits(terms.count);
    stream_.fill_bits(period + terms.first, bits);
    for (const unsigned side : {0U, 1U}) {
      starts_[side].resize(terms.count);
      for (Index i = 0; i < terms.count; ++i) starts_[side][i] = (bits[i] >> (32 * side)) % period;
    }
  }

  /// For a block of at most `period` columns.
  Dither at(std::size_t side, Index row, Index col) const {
    return {table_.data() + col % period, starts_[side].data() + row};
  }

 private:
  RandomStream stream_;
  std::vector<float> table_;
  std::vector<std::uint32_t> starts_[2];
};

/// Cuts a tile into blocks. On the diagonal they follow the triangle unless `whole_diagonal`.
template <class Visit>
void for_each_block(const ResultTile& tile, bool whole_diagonal, const Visit& visit) {
  const auto halves = [](Range range) {
    const Index size = round_up(ceil_div(range.count, 2), 64);
    return std::pair(range.piece(0, size), range.piece(1, size));
  };
  const Index limit = tile.on_diagonal && !whole_diagonal ? smallest_diagonal_block : longest_block;
  if (std::max(tile.rows.count, tile.cols.count) <= limit) return visit(tile);
  const auto [top, bottom] = halves(tile.rows);
  const auto [left, right] = halves(tile.cols);
  if (tile.on_diagonal) {
    for_each_block({top, left, true}, whole_diagonal, visit);
    for_each_block({top, right}, whole_diagonal, visit);
    for_each_block({bottom, right, true}, whole_diagonal, visit);
  } else if (tile.rows.count >= tile.cols.count) {
    for (const Range rows : {top, bottom}) for_each_block({rows, tile.cols}, whole_diagonal, visit);
  } else {
    for (const Range cols : {left, right}) for_each_block({tile.rows, cols}, whole_diagonal, visit);
  }
}

template <class U>
MatrixView<U> columns(Tile<U>& tile, Index rows, Range cols) {
  return tile.view().block(0, cols.first, rows, cols.count);
}

template <class T>
MatrixView<T> part_of(MatrixView<T> out, const ResultTile& tile, const ResultTile& block) {
  return out.block(block.rows.first - tile.rows.first, block.cols.first - tile.cols.first,
                   block.rows.count, block.cols.count);
}

/// Room for one block's sums. It starts as zeros, since a triangle leaves some unwritten.
template <class U>
MatrixView<U> block_sums(Tile<U>& tile, const ResultTile& block) {
  if (tile.rows() < block.rows.count || tile.cols() < block.cols.count) {
    tile =
        Tile<U>(std::max(tile.rows(), block.rows.count), std::max(tile.cols(), block.cols.count));
    tile.clear();
  }
  return tile.view().block(0, 0, block.rows.count, block.cols.count);
}

/// Multiplies in float32, or in bfloat16 if `Narrow` is its bits.
template <class T, class Narrow>
class FloatingKernel final : public PanelKernel<T> {
 public:
  FloatingKernel(const Context& context, const RandomStream& stream)
      : dither_(stream), sums_(context.threads()) {}

  void prepare(Context& context, Panel<const T> panel, Index first_term) override {
    terms_ = panel.left.rows;
    symmetric_ = panel.left.data == panel.right.data;
    if (!is_float32) dither_.start_panel({first_term, terms_});
    for (std::size_t side = 0; side < (symmetric_ ? 1 : 2); ++side) {
      const MatrixView<const T> from = side == 0 ? panel.left : panel.right;
      rounded_[side].reserve(terms_, from.cols);
      for_each_row(context, terms_, from.cols, [&](Index i) { round_row(from, side, i); });
    }
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int worker) override {
    for_each_block(tile, is_float32, [&](const ResultTile& block) {
      const MatrixView<float> sums = block_sums(sums_[worker], block);
      const MatrixView<Narrow> left = columns(rounded_[0], terms_, block.rows);
      const MatrixView<Narrow> right = columns(rounded_[symmetric_ ? 0 : 1], terms_, block.cols);
      if constexpr (!is_float32) {
        gemm_bfloat16(sums, left, right);
      } else if (block.on_diagonal) {
        syrk<float>(sums, left);
      } else {
        gemm<float>(sums, left.transposed(), right);
      }
      widen<T>(part_of(out, tile, block), MatrixView<const float>(sums), alpha, beta);
    });
  }

 private:
  static constexpr bool is_float32 = std::is_same_v<Narrow, float>;

  void round_row(MatrixView<const T> from, std::size_t side, Index i) {
    const Range all{0, from.cols};
    for (Index piece = 0; piece < all.pieces(DitherTable::period); ++piece) {
      const Range cols = all.piece(piece, DitherTable::period);
      const MatrixView<const T> part = from.block(i, cols.first, 1, cols.count);
      const MatrixView<Narrow> to = rounded_[side].view().block(i, cols.first, 1, cols.count);
      if constexpr (is_float32) {
        round_to_float32<T>(part, to);
      } else {
        round_to_bfloat16<T>(part, dither_.at(side, i, cols.first), to);
      }
    }
  }

  DitherTable dither_;
  std::vector<Tile<float>> sums_;
  Tile<Narrow> rounded_[2];
  Index terms_ = 0;
  bool symmetric_ = false;
};

/// Each column of a panel has its own step. So that no term coarsens them all, the two factors of a
/// term are brought to equal size, and the few far heavier than the rest go to BLAS.
template <class T>
class Int8Kernel final : public PanelKernel<T> {
 public:
  Int8Kernel(const Context& context, const RandomStream& stream)
      : dither_(stream), sums_(context.threads()) {}

  void prepare(Context& context, Panel<const T> panel, Index first_term) override {
    terms_ = panel.left.rows;
    symmetric_ = panel.left.data == panel.right.data;
    dither_.start_panel({first_term, terms_});
    set_aside_heavy(panel, balance(context, panel));
    left_.reserve(terms_, panel.left.cols);
    right_.reserve(terms_, panel.right.cols);
    round_side(context, panel.left, 0);
    if (!symmetric_) round_side(context, panel.right, 1);
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int worker) override {
    const std::size_t last = symmetric_ ? 0 : 1;
    for_each_block(tile, false, [&](const ResultTile& block) {
      const MatrixView<std::int32_t> sums = block_sums(sums_[worker], block);
      const MatrixView<T> part = part_of(out, tile, block);
      gemm_int8(sums, columns(left_, terms_, block.rows), columns(right_, terms_, block.cols));
      const Int8Scales scales{&steps_[0][block.rows.first], &steps_[last][block.cols.first],
                              &column_sums_[last][block.cols.first], levels_};
      widen<T>(part, sums, scales, alpha, beta);
      if (heavy_terms_ == 0) return;
      gemm<T>(part, columns(heavy_[0], heavy_terms_, block.rows).transposed(),
              columns(heavy_[last], heavy_terms_, block.cols), alpha, 1);
    });
  }

 private:
  /// Sets the factors, and returns the weight of each term.
  std::vector<double> balance(Context& context, Panel<const T> panel) {
    std::vector<double> weights(terms_);
    for (std::vector<float>& factors : factors_) factors.resize(terms_);
    for_each_row(context, terms_, panel.left.cols + panel.right.cols, [&](Index i) {
      T squares[2];
      squared_row_norms<T>(panel.left.row_range(i, 1), &squares[0]);
      squares[1] = squares[0];
      if (!symmetric_) squared_row_norms<T>(panel.right.row_range(i, 1), &squares[1]);
      const double weight = std::sqrt(double{squares[0]}) * std::sqrt(double{squares[1]});
      const bool usable = weight > 0 && std::isfinite(weight);
      weights[i] = usable ? weight : 0;
      factors_[0][i] = usable ? static_cast<float>(std::sqrt(weight / squares[0])) : 0;
      factors_[1][i] = usable ? 1 / factors_[0][i] : 0;
    });
    return weights;
  }

  void set_aside_heavy(Panel<const T> panel, const std::vector<double>& weights) {
    const Index most = terms_ / 32;
    std::vector<Index> order(terms_);
    std::iota(order.begin(), order.end(), 0);
    std::partial_sort(order.begin(), order.begin() + most + 1, order.end(),
                      [&](Index a, Index b) { return weights[a] > weights[b]; });
    heavy_terms_ = 0;
    while (heavy_terms_ < most && weights[order[heavy_terms_]] > 2 * weights[order[most]])
      ++heavy_terms_;
    for (std::size_t side = 0; side < (symmetric_ ? 1 : 2); ++side) {
      const MatrixView<const T> from = side == 0 ? panel.left : panel.right;
      heavy_[side].reserve(heavy_terms_, from.cols);
      for (Index i = 0; i < heavy_terms_; ++i) {
        std::copy_n(from.row(order[i]), from.cols, heavy_[side].row(i));
        factors_[side][order[i]] = 0;
      }
    }
  }

  void round_side(Context& context, MatrixView<const T> from, std::size_t side) {
    steps_[side].resize(from.cols);
    column_sums_[side].resize(from.cols);
    const Range all{0, from.cols};
    context.for_each(all.pieces(widest_strip), [&](Index task, int /*worker*/) {
      const Range cols = all.piece(task, widest_strip);
      Int8Strip strip{{}, {}, &steps_[side][cols.first], &column_sums_[side][cols.first]};
      if (side == 0) strip.shifted = columns(left_, terms_, cols);
      if (side == 1 || symmetric_) strip.values = columns(right_, terms_, cols);
      round_to_int8<T>(from.block(0, cols.first, terms_, cols.count), factors_[side].data(),
                       levels_, dither_.at(side, 0, cols.first), strip);
    });
  }

  DitherTable dither_;
  std::vector<Tile<std::int32_t>> sums_;
  int levels_ = narrow_support().int8_levels;
  Index terms_ = 0;
  Index heavy_terms_ = 0;
  bool symmetric_ = false;
  Tile<std::uint8_t> left_;
  Tile<std::int8_t> right_;
  Tile<T> heavy_[2];
  std::vector<float> factors_[2];
  std::vector<float> steps_[2];
  std::vector<std::int32_t> column_sums_[2];
};

}  // namespace

template <class T>
void use_precision(MultiplySettings<T>& settings, Precision precision,
                   const RandomStream& rounding) {
  settings.panel_terms = narrow_panel_terms(precision);
  settings.make_kernel = [=](const Context& context) -> std::unique_ptr<PanelKernel<T>> {
    if (precision == Precision::int8) return std::make_unique<Int8Kernel<T>>(context, rounding);
    if (precision == Precision::bfloat16) {
      return std::make_unique<FloatingKernel<T, std::uint16_t>>(context, rounding);
    }
    return std::make_unique<FloatingKernel<T, float>>(context, rounding);
  };
}

template void use_precision(MultiplySettings<float>&, Precision, const RandomStream&);
template void use_precision(MultiplySettings<double>&, Precision, const RandomStream&);

}  // namespace sketchmul
