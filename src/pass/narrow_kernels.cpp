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
    set_aside_heavy(context, panel, balance(context, panel));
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
      const Int8Scales scales{&steps_[0][block.rows.first], &steps_[last][block.cols.first]};
      widen<T>(part, sums, scales, alpha, beta);
      if (heavy_terms_ == 0) return;
      gemm<T>(part, columns(heavy_[0], heavy_terms_, block.rows).transposed(),
              columns(heavy_[last], heavy_terms_, block.cols), alpha, 1);
    });
  }

 private:
  static constexpr Index group = 16;

  std::size_t sides() const { return symmetric_ ? 1 : 2; }

  void find_maxima(Panel<const T> panel, Index group_number) {
    const Range rows = Range{0, terms_}.piece(group_number, group);
    const Panel<const T> part = panel.rows(rows);
    for (std::size_t side = 0; side < sides(); ++side) {
      find_column_maxima<T>(side == 0 ? part.left : part.right, &factors_[side][rows.first],
                            maxima_[side].row(group_number));
    }
  }

  /// Sets the factors and each group's maxima in one visit, and returns the weight of each term.
  std::vector<double> balance(Context& context, Panel<const T> panel) {
    const Range terms{0, terms_};
    std::vector<double> weights(terms_);
    for (std::vector<float>& factors : factors_) factors.resize(terms_);
    maxima_[0].reserve(terms.pieces(group), panel.left.cols);
    maxima_[1].reserve(symmetric_ ? 0 : terms.pieces(group), panel.right.cols);
    context.for_each(terms.pieces(group), [&](Index task, int /*worker*/) {
      const Range rows = terms.piece(task, group);
      T squares[2][group];
      squared_row_norms<T>(panel.rows(rows).left, squares[0]);
      if (!symmetric_) squared_row_norms<T>(panel.rows(rows).right, squares[1]);
      for (Index i = 0, k = rows.first; i < rows.count; ++i, ++k) {
        const double weight =
            std::sqrt(double{squares[0][i]}) * std::sqrt(double{squares[sides() - 1][i]});
        const bool usable = weight > 0 && std::isfinite(weight);
        weights[k] = usable ? weight : 0;
        factors_[0][k] = usable ? static_cast<float>(std::sqrt(weight / squares[0][i])) : 0;
        factors_[1][k] = usable ? 1 / factors_[0][k] : 0;
      }
      find_maxima(panel, task);
    });
    return weights;
  }

  void set_aside_heavy(Context& context, Panel<const T> panel, const std::vector<double>& weights) {
    const Index most = terms_ / 32;
    std::vector<Index> order(terms_);
    std::iota(order.begin(), order.end(), 0);
    std::partial_sort(order.begin(), order.begin() + most + 1, order.end(),
                      [&](Index a, Index b) { return weights[a] > weights[b]; });
    heavy_terms_ = 0;
    while (heavy_terms_ < most && weights[order[heavy_terms_]] > 2 * weights[order[most]])
      ++heavy_terms_;
    std::vector<Index> heavy_groups;
    for (Index i = 0; i < heavy_terms_; ++i) {
      if (std::count(heavy_groups.begin(), heavy_groups.end(), order[i] / group) == 0)
        heavy_groups.push_back(order[i] / group);
    }
    for (std::size_t side = 0; side < sides(); ++side) {
      const MatrixView<const T> from = side == 0 ? panel.left : panel.right;
      heavy_[side].reserve(heavy_terms_, from.cols);
      for (Index i = 0; i < heavy_terms_; ++i) {
        std::copy_n(from.row(order[i]), from.cols, heavy_[side].row(i));
        factors_[side][order[i]] = 0;
      }
    }
    context.for_each(std::ssize(heavy_groups),
                     [&](Index task, int /*worker*/) { find_maxima(panel, heavy_groups[task]); });
  }

  void round_side(Context& context, MatrixView<const T> from, std::size_t side) {
    const Range terms{0, terms_};
    Tile<float> scales(1, from.cols);
    const std::vector<float> ones(terms.pieces(group), 1);
    find_column_maxima<float>(maxima_[side].top(terms.pieces(group)), ones.data(), scales.row(0));
    steps_[side].resize(from.cols);
    for (Index j = 0; j < from.cols; ++j) {
      // A little short of the levels, so that rounding in float32 cannot pass them.
      steps_[side][j] = std::max(scales.row(0)[j], 1e-30F) / (static_cast<float>(levels_) - 0.01F);
      scales.row(0)[j] = 1 / steps_[side][j];
    }
    const Range all{0, from.cols};
    const Index across = all.pieces(DitherTable::period);
    context.for_each(terms.pieces(group) * across, [&](Index task, int /*worker*/) {
      const ResultTile part{terms.piece(task / across, group),
                            all.piece(task % across, DitherTable::period)};
      Int8Block to{{}, {}, levels_};
      if (side == 0) to.shifted = part.of(left_.view());
      if (side == 1 || symmetric_) to.values = part.of(right_.view());
      round_to_int8<T>(part.of(from), &factors_[side][part.rows.first],
                       scales.row(0) + part.cols.first,
                       dither_.at(side, part.rows.first, part.cols.first), to);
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
  Tile<float> maxima_[2];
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
