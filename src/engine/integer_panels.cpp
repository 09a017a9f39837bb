#include <cmath>

#include "engine/panel_kernel.hpp"
#include "engine/runs.hpp"
#include "kernels/packed_operand.hpp"

namespace sketchmul {
namespace {

/// A slice is a run. Of a borrowed panel with two sides, the left is never packed whole: each task
/// packs its own band, which stays in cache.
template <class T>
class IntegerPanels final : public PanelKernel<T> {
 public:
  IntegerPanels(Arithmetic arithmetic, const ProductShape& shape, int threads, std::uint64_t seed)
      : shape_(shape),
        whole_(arithmetic.whole),
        seed_(seed),
        run_(integer_run(shape.terms, arithmetic.run)),
        kernel_(active_integer_kernel(
            arithmetic.precision == Precision::int8 ? IntegerFormat::int8 : IntegerFormat::int16)),
        left_(kernel_, Sides::left, run_),
        right_(kernel_, shape.symmetric ? Sides::both : Sides::right, run_),
        bands_(threads, left_),
        totals_(no_totals()) {}

  Index depth() const override { return ceil_div(longest_run, run_) * run_; }
  Index slice() const override { return run_; }
  std::vector<ResultTile> tiles(int threads) const override {
    return tile_by_rows(shape_, threads, integer_block);
  }

  /// One thread loads each run, so a few would leave some threads idle.
  bool wants_whole(Index terms) const override {
    const Index runs = ceil_div(terms, run_);
    return runs % std::ssize(bands_) != 0 && runs < 2 * std::ssize(bands_);
  }

  bool borrow(Context& context, Panel<const T> panel, Index first_term) override {
    if (panel.left.rows == 0) return true;
    borrowed_ = panel;
    first_term_ = first_term;
    const Range cols{0, shape_.cols};
    right_.reserve(cols.count, ceil_div(panel.left.rows, run_));
    constexpr Index width = 8 * integer_block;
    context.for_each(cols.pieces(width), [&](Index task, int /*worker*/) {
      pack_borrowed(1, cols.piece(task, width), right_, task * width, true);
    });
    return true;
  }

  void start(Index slices) override {
    borrowed_ = {};
    if (!shape_.symmetric) left_.reserve(shape_.rows, slices);
    right_.reserve(shape_.cols, slices);
  }

  void take(Panel<const T> rows, Index slice, Index first_term) override {
    if (!shape_.symmetric) left_.pack<T>(rows.left, slice, 0, rounding(0, first_term));
    right_.pack<T>(rows.right, slice, 0, rounding(1, first_term));
  }

  void finish(Context& /*context*/, std::span<const Index> counts) override {
    for (Index run = 0; run < std::ssize(counts); ++run) {
      if (counts[run] == 0) {
        const std::vector<T> row(std::max(shape_.rows, shape_.cols));  // For the views to point at.
        take({{row.data(), 0, shape_.rows, 0}, {row.data(), 0, shape_.cols, 0}}, run, 0);
      }
      if (!shape_.symmetric) add_totals(0, {0, shape_.rows}, left_.figures(run), 0, counts[run]);
      add_totals(1, {0, shape_.cols}, right_.figures(run), 0, counts[run]);
    }
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int worker) override {
    const Index top = tile.rows.first;
    const PackedTarget<T> target{out, top, tile.cols.first, shape_.symmetric, alpha, beta};
    if (shape_.symmetric) return add_product(right_, top, right_, target, whole_);
    if (borrowed_.left.empty()) return add_product(left_, top, right_, target, whole_);
    PackedOperand& band = bands_[worker];
    band.reserve(tile.rows.count, right_.runs());
    // Every tile of a band rounds it alike, so only the first counts.
    pack_borrowed(0, tile.rows, band, 0, tile.cols.first == 0);
    add_product(band, 0, right_, target, whole_);
  }

  Matrix<double> take_totals() override { return std::exchange(totals_, no_totals()); }

 private:
  using Sides = PackedOperand::Sides;

  Matrix<double> no_totals() const {
    return Matrix<double>::zeros(whole_ ? 0 : Index{rounding_rows}, shape_.term_width());
  }

  /// Each side, run and band has random numbers of its own.
  Rounding rounding(std::size_t side, Index first_term, Index band = 0) const {
    if (whole_) return {.whole = true};
    const std::uint64_t seed = RandomStream(seed_, Purpose::rounding, side).bits(band)[0];
    return {RandomStream(seed, Purpose::rounding, first_term)};
  }

  /// Packs some columns of a side as the vectors from `first` on.
  void pack_borrowed(std::size_t side, Range cols, PackedOperand& to, Index first, bool counts) {
    const Range terms{0, borrowed_.left.rows};
    for (Index r = 0; r < terms.pieces(run_); ++r) {
      const Range run = terms.piece(r, run_);
      to.pack<T>(borrowed_.side(side).block(run.first, cols.first, run.count, cols.count), r, first,
                 rounding(side, first_term_ + run.first, cols.first));
      if (counts) add_totals(side, cols, to.figures(r), first, run.count);
    }
  }

  /// `first` is the place of those columns among the figures.
  void add_totals(std::size_t side, Range cols, PackedOperand::Figures figures, Index first,
                  Index terms) {
    if (whole_) return;
    const Index before = side == 1 ? totals_.cols() - shape_.cols : 0;
    const MatrixView<double> to =
        totals_.view().block(0, before + cols.first, rounding_rows, cols.count);
    const auto count = static_cast<double>(terms);
    const double root = std::sqrt(count);
#pragma omp simd
    for (Index j = 0; j < cols.count; ++j) {
      const double step = figures.steps[first + j];
      const double length = std::sqrt(figures.squares[first + j]) + root * step;
      to.row(column_squares)[j] += figures.squares[first + j];
      to.row(squared_errors)[j] += figures.errors[first + j];
      to.row(step_squares)[j] += count * step * step;
      to.row(step_fourths)[j] += (step * step) * (step * step);
      to.row(length_fourths)[j] += (length * length) * (length * length);
    }
  }

  ProductShape shape_;
  bool whole_;
  std::uint64_t seed_;
  Index run_;
  const IntegerKernel& kernel_;
  PackedOperand left_;
  PackedOperand right_;               // Of a symmetric product, both sides.
  std::vector<PackedOperand> bands_;  // One for each thread.
  Matrix<double> totals_;
  Panel<const T> borrowed_;
  Index first_term_ = 0;  // Of the borrowed panel.
};

}  // namespace

template <class T>
std::unique_ptr<PanelKernel<T>> integer_panels(Arithmetic arithmetic, const ProductShape& shape,
                                               int threads, std::uint64_t seed) {
  return std::make_unique<IntegerPanels<T>>(arithmetic, shape, threads, seed);
}

SKETCHMUL_INSTANTIATE(integer_panels);

}  // namespace sketchmul
