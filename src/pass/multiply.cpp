#include "pass/multiply.hpp"

#include <cmath>

#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "pass/reduce.hpp"

namespace sketchmul {
namespace {

// The rounding model counts on no running sum being longer than this.
constexpr Index longest_panel = 1024;
constexpr Index longest_tile_side = 2048;
// Less work than this is over before a second thread has woken.
constexpr double flops_worth_sharing = 4e6;
// About a quarter of a second, so that cancellation is noticed.
constexpr double most_flops_per_task = 1.2e10;

template <class T>
class BlasKernel final : public PanelKernel<T> {
 public:
  void prepare(Context& /*context*/, Panel<const T> panel, Index /*first_term*/) override {
    panel_ = panel;
  }

  void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                int /*worker*/) override {
    const Index depth = panel_.left.rows;
    const auto left = panel_.left.block(0, tile.rows.first, depth, tile.rows.count);
    const auto right = panel_.right.block(0, tile.cols.first, depth, tile.cols.count);
    if (tile.on_diagonal) return syrk(out, left, alpha, beta);
    gemm(out, left.transposed(), right, alpha, beta);
  }

 private:
  Panel<const T> panel_;
};

/// Calls visit(i, columns) for the part of each row of a result that is defined.
template <class Visit>
void for_each_row(Context& context, const ProductShape& shape, Visit visit) {
  for_each_row(context, shape.rows, shape.cols, [&](Index i) {
    visit(i, shape.symmetric ? Range{i, shape.cols - i} : Range{0, shape.cols});
  });
}

template <class T>
void scale(Context& context, const ProductShape& shape, MatrixView<T> out, double beta) {
  for_each_row(context, shape, [&](Index i, Range cols) {
    for (Index j = cols.first; j < cols.end(); ++j)
      out(i, j) = beta == 0 ? 0 : static_cast<T>(beta * out(i, j));
  });
}

/// A sum of partial results, in float64.
template <class T>
class Carry {
 public:
  explicit Carry(const ProductShape& shape) : shape_(shape) {}

  bool empty() const { return empty_; }

  void add(Context& context, MatrixView<const T> part, double factor = 1) {
    if (total_.size() == 0) total_ = Matrix<double>(shape_.rows, shape_.cols);
    for_each_row(context, shape_, [&](Index i, Range cols) {
      const auto to = total_.view().block(i, cols.first, 1, cols.count);
      if (empty_) std::fill_n(to.data, cols.count, 0.0);
      add_to<T>(to, part.block(i, cols.first, 1, cols.count), factor);
    });
    empty_ = false;
  }

  void move_to(Context& context, MatrixView<T> out) {
    for_each_row(context, shape_, [&](Index i, Range cols) {
      std::copy_n(&total_(i, cols.first), cols.count, &out(i, cols.first));
    });
    empty_ = true;
  }

 private:
  ProductShape shape_;
  Matrix<double> total_;
  bool empty_ = true;
};

/// Multiplies a range of terms, panel by panel, with the threads sharing the tiles of the result.
template <class T>
class PanelLoop {
 public:
  PanelLoop(const Context& context, const TermFeed<T>& feed, const MultiplySettings<T>& settings)
      : feed_(feed),
        settings_(settings),
        kernel_(settings.make_kernel ? settings.make_kernel(context)
                                     : std::make_unique<BlasKernel<T>>()),
        tiles_(tile_result(feed.shape, context.threads(), longest_tile_side)),
        depth_(settings.panel_terms > 0 ? settings.panel_terms : longest_panel),
        carry_(feed.shape) {}

  /// A context of one thread calls that thread `lone_worker` when it loads.
  void run(Context& context, Range terms, MatrixView<T> out, double beta, MatrixView<double> totals,
           int lone_worker) {
    Index uncarried = 0;
    for (Index next = terms.first; next < terms.end();) {
      if (uncarried >= terms_per_carry()) {
        carry_.add(context, out);
        uncarried = 0;
        beta = 0;
      }
      const Range rest{next, terms.end() - next};
      context.part(static_cast<double>(next - terms.first) / static_cast<double>(terms.count));
      const Panel<const T> panel = take_panel(context, rest, next, lone_worker);
      if (panel.left.rows == 0) continue;
      if (settings_.watch) settings_.watch(context, panel, totals);
      kernel_->prepare(context, panel, rest.first);
      context.for_each(std::ssize(tiles_), [&](Index task, int worker) {
        kernel_->multiply(tiles_[task].of(out), tiles_[task], settings_.alpha, beta, worker);
      });
      uncarried += panel.left.rows;
      beta = 1;
    }
    if (uncarried == 0) scale(context, feed_.shape, out, beta);
    if (carry_.empty()) return;
    carry_.add(context, out);
    carry_.move_to(context, out);
  }

 private:
  /// BLAS adds a matrix-vector product to the result term by term, and others in blocks. A carry
  /// takes twice the result's memory, which is little beside seven times as many terms as rows.
  Index terms_per_carry() const {
    const Index side = std::min(feed_.shape.rows, feed_.shape.cols);
    return side == 1 ? longest_panel : std::max(16 * longest_panel, 7 * side);
  }

  /// The next panel of `terms`; `next` moves past what it used.
  Panel<const T> take_panel(Context& context, Range terms, Index& next, int lone_worker) {
    // Equal panels, so that the last is not a sliver.
    const Index depth = ceil_div(terms.count, terms.pieces(depth_));
    if (!feed_.load) {
      next += depth;
      return feed_.in_place.rows({terms.first, depth});
    }
    left_.reserve(depth, feed_.shape.rows);
    if (!feed_.shape.symmetric) right_.reserve(depth, feed_.shape.cols);
    const Panel<T> panel{left_.view(), feed_.shape.symmetric ? left_.view() : right_.view()};
    Index filled = 0;
    while (next < terms.end() && 4 * filled < 3 * depth) {
      const Range batch{next, std::min(depth - filled, terms.end() - next)};
      filled += load_panel(context, feed_, batch, panel.rows({filled, batch.count}), lone_worker);
      next += batch.count;
    }
    return panel.rows({0, filled});
  }

  const TermFeed<T>& feed_;
  const MultiplySettings<T>& settings_;
  std::unique_ptr<PanelKernel<T>> kernel_;
  std::vector<ResultTile> tiles_;
  Index depth_;
  Carry<T> carry_;
  Tile<T> left_;
  Tile<T> right_;
};

/// Each thread can have a whole result of its own if those are small beside the terms.
bool should_split_terms(const ProductShape& shape, int threads) {
  const double entries = static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  const double numbers = static_cast<double>(shape.terms) * static_cast<double>(shape.term_width());
  return threads > 1 && shape.flops_per_term() * longest_panel <= most_flops_per_task &&
         numbers >= (entries <= 256 * 256 ? 2 : 8) * (threads + 3) * entries;
}

template <class T>
void split_terms(Context& context, const TermFeed<T>& feed, MatrixView<T> out,
                 const MultiplySettings<T>& settings) {
  const ProductShape& shape = feed.shape;
  const double cost_per_term =
      shape.flops_per_term() + 100.0 * static_cast<double>(shape.term_width());
  auto longest =
      static_cast<Index>(most_flops_per_task / cost_per_term * (settings.make_kernel ? 2 : 1));
  // Past this a task would need a carry of its own, which only a small result can afford.
  if (shape.rows * shape.cols > 256 * 256) longest = std::min(longest, 16 * longest_panel);
  const Index tasks =
      round_up(ceil_div(shape.terms, std::max<Index>(longest, 1)), context.threads());
  const Index size = ceil_div(shape.terms, tasks);
  const Range terms{0, shape.terms};

  struct Partial {
    Matrix<T> product;
    Matrix<double> totals;
  };
  Context merger(1);
  Carry<T> carry(shape);
  if (settings.beta != 0) carry.add(merger, out, settings.beta);
  PerWorker<PanelLoop<T>> loops(context, [&] { return PanelLoop<T>(merger, feed, settings); });
  reduce_in_order(
      context, terms.pieces(size),
      [&] {
        return Partial{Matrix<T>(shape.rows, shape.cols), {}};
      },
      [&](Index task, Partial& partial, int worker) {
        Context alone(1);
        partial.totals = Matrix<double>::zeros(settings.totals.rows, settings.totals.cols);
        loops[worker].run(alone, terms.piece(task, size), partial.product.view(), 0,
                          partial.totals.view(), worker);
      },
      [&](Index /*task*/, const Partial& partial) {
        carry.add(merger, partial.product.view());
        add_to<double>(settings.totals, partial.totals.view());
      });
  carry.move_to(context, out);
}

}  // namespace

template <class T>
void multiply(Context& context, const TermFeed<T>& feed, MatrixView<T> out,
              const MultiplySettings<T>& settings) {
  const ProductShape& shape = feed.shape;
  if (out.empty()) return;
  const SerialBlas serial;
  const Range terms{0, shape.terms};
  const double work = static_cast<double>(shape.terms) *
                      (shape.flops_per_term() + 10.0 * static_cast<double>(shape.term_width()));
  if (work < flops_worth_sharing) {
    Context alone(1);
    return PanelLoop<T>(alone, feed, settings)
        .run(alone, terms, out, settings.beta, settings.totals, 0);
  }
  if (should_split_terms(shape, context.threads()))
    return split_terms(context, feed, out, settings);
  PanelLoop<T>(context, feed, settings).run(context, terms, out, settings.beta, settings.totals, 0);
}

template void multiply(Context&, const TermFeed<float>&, MatrixView<float>,
                       const MultiplySettings<float>&);
template void multiply(Context&, const TermFeed<double>&, MatrixView<double>,
                       const MultiplySettings<double>&);

}  // namespace sketchmul
