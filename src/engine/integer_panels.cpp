#include "engine/integer_panels.hpp"

#include <cmath>

#include "engine/dither.hpp"
#include "kernels/integer_strips.hpp"
#include "kernels/load.hpp"

namespace sketchmul {
namespace {

/// Adds the squared norms of the terms' factors, in some columns, to `squares`.
template <class T>
void add_term_squares(MatrixView<const T> side, Range cols, double* squares) {
  std::vector<T> part(side.rows);
  squared_row_norms<T>(side.block(0, cols.first, side.rows, cols.count), part.data());
  for (Index i = 0; i < side.rows; ++i) squares[i] += part[i];
}

/// How some consecutive terms are rounded.
class TermRounding {
 public:
  /// For whole numbers.
  TermRounding() = default;
  TermRounding(Range terms, const DitherTable* dither) : first_term_(terms.first), whole_(false) {
    if (dither != nullptr) noise_ = {*dither, terms};
  }

  /// Brings the two factors of each term to equal size, so that neither coarsens the steps for the
  /// other terms. `squares` has a row for each side.
  void balance(MatrixView<const double> squares) {
    for (Index i = 0; i < squares.cols; ++i) {
      const double ratio = std::sqrt(std::sqrt(squares(1, i) / squares(0, i)));
      const bool vanishes = squares(0, i) == 0 || squares(1, i) == 0;
      const float factor = std::isnormal(ratio) ? static_cast<float>(ratio) : 1;
      factors_[0].push_back(vanishes ? 0 : factor);
      factors_[1].push_back(vanishes ? 0 : 1 / factor);
    }
  }

  /// For the run that starts `skipped` terms after the first.
  IntegerRounding of(std::size_t side, Index skipped) const {
    // A 32nd of the largest number is several steps. The golden ratio spreads the runs over that.
    const double phase = static_cast<double>(first_term_ + skipped) / 8 * 0.6180339887;
    return {.factors = factors_[side].empty() ? nullptr : &factors_[side][skipped],
            .dither = noise_.of(side, skipped),
            .whole = whole_,
            .stretch = static_cast<float>(1 + (phase - std::floor(phase)) / 32)};
  }

 private:
  Index first_term_ = 0;
  bool whole_ = true;
  std::vector<float> factors_[2];
  DitherTable::Slice noise_;
};

/// A slice is a run. Of a borrowed panel with two sides, the left is never packed whole: each task
/// packs its own band, which stays in cache.
template <class T>
class IntegerPanels final : public PanelKernel<T> {
 public:
  /// Without a stream, the numbers are whole.
  IntegerPanels(Arithmetic arithmetic, const ProductShape& shape, int threads,
                const RandomStream* stream)
      : shape_(shape),
        whole_(stream == nullptr),
        run_(integer_run(shape.terms, std::min(arithmetic.run, longest_integer_run))),
        kernel_(active_integer_kernel(
            arithmetic.precision == Precision::int8 ? IntegerFormat::int8 : IntegerFormat::int16)),
        left_(kernel_, IntegerStrips::Side::left, run_),
        right_(kernel_, IntegerStrips::Side::right, run_) {
    for (int i = 0; i < threads; ++i) bands_.emplace_back(kernel_, IntegerStrips::Side::left, run_);
    if (arithmetic.stochastic && !whole_) dither_.emplace(*stream);
  }

  Index depth() const override { return ceil_div(panel_terms, run_) * run_; }
  Index slice() const override { return run_; }
  /// Adding up so many errs by under a tenth of what int16 does.
  Index panels_per_carry() const override { return 256; }
  std::vector<ResultTile> tiles(int threads) const override {
    return tile_by_rows(shape_, threads, integer_block);
  }

  /// One thread loads each run, so a few would leave some threads idle.
  bool wants_whole(Index terms) const override {
    const Index runs = ceil_div(terms, run_);
    return runs % std::ssize(bands_) != 0 && runs < 2 * std::ssize(bands_);
  }

  bool borrow(Context& context, Panel<const T> panel, Index first_term) override {
    const Range terms{0, panel.left.rows};
    if (terms.count == 0) return true;
    rounding_ = rounding_of({first_term, terms.count});
    if (is_balanced()) rounding_.balance(term_squares(context, panel).view());
    borrowed_left_ = shape_.symmetric ? MatrixView<const T>{} : panel.left;
    if (shape_.symmetric) left_.reserve(shape_.rows, terms.pieces(run_));
    right_.reserve(shape_.cols, terms.pieces(run_));
    const Range cols{0, shape_.cols};
    constexpr Index width = 8 * integer_block;
    context.for_each(cols.pieces(width), [&](Index task, int /*worker*/) {
      const Range some = cols.piece(task, width);
      pack_runs(panel.right, some, {shape_.symmetric ? &left_ : nullptr, &right_, 0, some.first});
    });
    return true;
  }

  void start(Index slices) override {
    borrowed_left_ = {};
    left_.reserve(shape_.rows, slices);
    right_.reserve(shape_.cols, slices);
  }

  void take(Panel<const T> rows, Index slice, Index first_term) override {
    TermRounding rounding = rounding_of({first_term, rows.left.rows});
    if (is_balanced()) {
      Context alone(1);
      rounding.balance(term_squares(alone, rows).view());
    }
    pack_slice(rows, slice, rounding);
  }

  void finish(Context& /*context*/, std::span<const Index> counts) override {
    for (Index slice = 0; slice < std::ssize(counts); ++slice) {
      if (counts[slice] > 0) continue;
      const std::vector<T> row(std::max(shape_.rows, shape_.cols));  // For the views to point into.
      pack_slice({{row.data(), 0, shape_.rows, 0}, {row.data(), 0, shape_.cols, 0}}, slice, {});
    }
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int worker) override {
    const PackedTarget<T> target{out, tile.rows.first, tile.cols.first, shape_.symmetric, alpha,
                                 beta};
    if (borrowed_left_.empty())
      return multiply_strips(left_, tile.rows.first, right_, target, whole_);
    IntegerStrips& band = bands_[worker];
    band.reserve(tile.rows.count, right_.runs());
    pack_runs(borrowed_left_, tile.rows, {.left = &band});
    multiply_strips(band, 0, right_, target, whole_);
  }

 private:
  static constexpr Index panel_terms = 1024;

  bool is_balanced() const { return !whole_ && !shape_.symmetric; }

  TermRounding rounding_of(Range terms) const {
    return whole_ ? TermRounding() : TermRounding(terms, dither_ ? &*dither_ : nullptr);
  }

  /// A row for each side. The parts do not depend on the threads.
  static Matrix<double> term_squares(Context& context, Panel<const T> panel) {
    constexpr Index width = 2048;
    const Range cols[2] = {{0, panel.left.cols}, {0, panel.right.cols}};
    const Index on_left = cols[0].pieces(width);
    auto parts = Matrix<double>::zeros(on_left + cols[1].pieces(width), panel.left.rows);
    context.for_each(parts.rows(), [&](Index task, int /*worker*/) {
      const std::size_t side = task < on_left ? 0 : 1;
      add_term_squares(panel.side(side), cols[side].piece(task - (side == 0 ? 0 : on_left), width),
                       parts.view().row(task));
    });
    auto squares = Matrix<double>::zeros(2, parts.cols());
    for (Index task = 0; task < parts.rows(); ++task) {
      for (Index i = 0; i < parts.cols(); ++i) squares(task < on_left ? 0 : 1, i) += parts(task, i);
    }
    return squares;
  }

  void pack_slice(Panel<const T> rows, Index slice, const TermRounding& rounding) {
    pack_run<T>(rows.left, {&left_, shape_.symmetric ? &right_ : nullptr, slice},
                rounding.of(0, 0));
    if (!shape_.symmetric) pack_run<T>(rows.right, {nullptr, &right_, slice}, rounding.of(1, 0));
  }

  /// Some columns of one side of the borrowed panel.
  void pack_runs(MatrixView<const T> side, Range cols, RunPlace place) const {
    const Range terms{0, side.rows};
    for (; place.run < terms.pieces(run_); ++place.run) {
      const Range run = terms.piece(place.run, run_);
      pack_run<T>(side.block(run.first, cols.first, run.count, cols.count), place,
                  rounding_.of(place.left != nullptr ? 0 : 1, run.first));
    }
  }

  ProductShape shape_;
  bool whole_;
  Index run_;
  const IntegerKernel& kernel_;
  std::optional<DitherTable> dither_;
  IntegerStrips left_;
  IntegerStrips right_;
  MatrixView<const T> borrowed_left_;
  TermRounding rounding_;             // Of the borrowed panel.
  std::vector<IntegerStrips> bands_;  // One for each thread.
};

}  // namespace

template <class T>
std::unique_ptr<PanelKernel<T>> rounded_integer_kernel(Arithmetic arithmetic,
                                                       const ProductShape& shape, int threads,
                                                       const RandomStream& rounding) {
  return std::make_unique<IntegerPanels<T>>(arithmetic, shape, threads, &rounding);
}

std::unique_ptr<PanelKernel<double>> whole_number_kernel(Arithmetic arithmetic,
                                                         const ProductShape& shape, int threads) {
  return std::make_unique<IntegerPanels<double>>(arithmetic, shape, threads, nullptr);
}

template std::unique_ptr<PanelKernel<float>> rounded_integer_kernel(Arithmetic, const ProductShape&,
                                                                    int, const RandomStream&);
template std::unique_ptr<PanelKernel<double>> rounded_integer_kernel(Arithmetic,
                                                                     const ProductShape&, int,
                                                                     const RandomStream&);

}  // namespace sketchmul
