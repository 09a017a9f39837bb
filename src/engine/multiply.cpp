#include "engine/multiply.hpp"

#include <numeric>

#include "engine/carry.hpp"
#include "engine/runs.hpp"
#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

// Less work than this is over before a second thread has woken.
constexpr double flops_worth_sharing = 4e6;
// About a quarter of a second, so that cancellation is noticed.
constexpr double most_flops_per_task = 1.2e10;
// A result of so many entries stays in the second-level cache.
constexpr Index cached_entries = Index{256} * 256;
// In flops: what a number costs to load from memory, and to read from cache.
constexpr double flops_per_load = 100;
constexpr double flops_per_read = 10;

template <class T>
void scale(Context& context, const ProductShape& shape, MatrixView<T> out, double beta) {
  for_each_row(context, shape, [&](Index i, Range cols) {
    for (Index j = cols.first; j < cols.end(); ++j)
      out(i, j) = beta == 0 ? 0 : static_cast<T>(beta * out(i, j));
  });
}

template <class T>
Index terms_in_cache(const ProductShape& shape) {
  return terms_per_block<T>(shape.term_width(), Index{256} << 10U);
}

template <class T>
std::unique_ptr<PanelKernel<T>> make_kernel(const ProductShape& shape,
                                            const MultiplySettings<T>& settings, int threads) {
  const Arithmetic arithmetic = settings.narrow.value_or(Arithmetic{precision_of<T>});
  if (arithmetic.is_integer()) return integer_panels<T>(arithmetic, shape, threads, settings.seed);
  return float_panels<T>(arithmetic.precision, shape, threads);
}

/// Takes terms from a loader, a batch at a time, and shows each batch to the watch and the kernel.
template <class T>
class BatchReader {
 public:
  BatchReader(const PanelLoader<T>& loader, const MultiplySettings<T>& settings)
      : loader_(loader),
        watch_(settings.watch),
        totals_(Matrix<double>::zeros(settings.totals.rows, settings.totals.cols)),
        scratch_(loader.shape) {}

  void watch(Panel<const T> rows) {
    if (watch_ && rows.left.rows > 0) watch_(rows, totals_.view());
  }

  /// Fills the slices from `first_slice` on, and their `counts`.
  void hand_over(Range terms, PanelKernel<T>& kernel, Index first_slice, std::span<Index> counts,
                 int worker) {
    const Panel<const T> rows = watched_rows(terms, worker);
    const Range all{0, rows.left.rows};
    for (Index i = 0; i < all.pieces(kernel.slice()); ++i) {
      const Range slice = all.piece(i, kernel.slice());
      kernel.take(rows.rows(slice), first_slice + i, terms.first + slice.first);
      counts[first_slice + i] = slice.count;
    }
  }

  void move_totals(MatrixView<double> to) {
    add_to<double>(to, totals_.view());
    fill(totals_.view(), 0);
  }

 private:
  /// The terms that count, with contiguous rows.
  Panel<const T> watched_rows(Range terms, int worker) {
    if (!loader_.load) {
      const Panel<const T> rows = contiguous_rows(terms);
      watch(rows);
      return rows;
    }
    scratch_.reserve(terms.pieces(slice_terms));
    const Index size = std::max(terms_in_cache<T>(loader_.shape), slice_terms);
    Index count = 0;
    for (Index i = 0; i < terms.pieces(size); ++i) {
      const Range part = terms.piece(i, size);
      const Index kept = loader_.load(part, scratch_.all().rows({count, part.count}), worker);
      watch(scratch_.all().rows({count, kept}));
      count += kept;
    }
    return scratch_.slice(0, count);
  }

  Panel<const T> contiguous_rows(Range terms) {
    const Panel<const T> rows = loader_.in_place.rows(terms);
    const auto contiguous = [&](std::size_t side) -> MatrixView<const T> {
      if (rows.side(side).col_stride == 1) return rows.side(side);
      scratch_.reserve(terms.pieces(slice_terms));
      load<T>(rows.side(side), scratch_.slice(0, terms.count).side(side));
      return scratch_.slice(0, terms.count).side(side);
    };
    const MatrixView<const T> left = contiguous(0);
    return {left, loader_.shape.symmetric ? left : contiguous(1)};
  }

  const PanelLoader<T>& loader_;
  decltype(MultiplySettings<T>::watch) watch_;
  Matrix<double> totals_;
  RowPanel<T> scratch_;
};

/// Multiplies a range of terms, panel by panel, with the threads sharing the tiles of the result.
template <class T>
class PanelLoop {
 public:
  PanelLoop(const Context& context, const PanelLoader<T>& loader,
            const MultiplySettings<T>& settings)
      : loader_(loader),
        settings_(settings),
        kernel_(make_kernel(loader.shape, settings, context.threads())),
        tiles_(kernel_->tiles(context.threads())),
        readers_(context.threads(), BatchReader<T>(loader, settings)),
        loaded_(loader.shape),
        carry_(loader.shape) {}

  /// A context of one thread calls that thread `lone_worker` when it loads.
  Matrix<double> run(Context& context, Range terms, MatrixView<T> out, double beta,
                     MatrixView<double> totals, int lone_worker) {
    // Equal panels, so that the last is not a sliver.
    const Runs runs = runs_of(loader_.shape);
    const Index deepest =
        settings_.narrow ? kernel_->depth() : std::min(kernel_->depth(), runs.length);
    const Index panels = std::max<Index>(terms.pieces(deepest), 1);
    const Index depth =
        round_up(std::max<Index>(ceil_div(terms.count, panels), 1), kernel_->slice());
    Index uncarried = 0;
    for (Index i = 0; i < terms.pieces(depth); ++i) {
      if (uncarried + depth > std::max(runs.per_carry, depth)) {
        carry_.add(context, out);
        uncarried = 0;
        beta = 0;
      }
      context.part(static_cast<double>(i * depth) / static_cast<double>(terms.count));
      const Index count = prepare_panel(context, terms.piece(i, depth), lone_worker);
      if (count == 0) continue;
      context.for_each(std::ssize(tiles_), [&](Index task, int worker) {
        kernel_->multiply(tiles_[task].of(out), tiles_[task], settings_.alpha, beta, worker);
      });
      uncarried += depth;
      beta = 1;
    }
    for (BatchReader<T>& reader : readers_) reader.move_totals(totals);
    if (uncarried == 0) scale(context, loader_.shape, out, beta);
    if (!carry_.empty()) {
      carry_.add(context, out);
      carry_.move_to(context, out);
    }
    return kernel_->take_totals();
  }

 private:
  /// Returns how many of the terms count.
  Index prepare_panel(Context& context, Range terms, int lone_worker) {
    if (!loader_.load || kernel_->wants_whole(terms.count)) {
      const Panel<const T> panel =
          loader_.load ? load_whole(context, terms) : loader_.in_place.rows(terms);
      if (kernel_->borrow(context, panel, terms.first)) {
        watch_whole(context, panel);
        return panel.left.rows;
      }
    }
    const Index slice = kernel_->slice();
    counts_.assign(terms.pieces(slice), 0);
    kernel_->start(std::ssize(counts_));
    const Index slices =
        std::min(terms_in_cache<T>(loader_.shape) / slice, std::ssize(counts_) / context.threads());
    for_each_batch(context, terms, std::max<Index>(slices, 1) * slice,
                   [&](BatchReader<T>& reader, Range batch, int worker) {
                     reader.hand_over(batch, *kernel_, (batch.first - terms.first) / slice, counts_,
                                      lone_worker + worker);
                   });
    const Index count = std::accumulate(counts_.begin(), counts_.end(), Index{0});
    if (count > 0) kernel_->finish(context, counts_);
    return count;
  }

  Panel<const T> load_whole(Context& context, Range terms) {
    loaded_.reserve(terms.pieces(slice_terms));
    return loaded_.slice(0, load_panel(context, loader_, terms, loaded_.slice(0, terms.count)));
  }

  void watch_whole(Context& context, Panel<const T> panel) {
    if (!settings_.watch) return;
    const Index worth_sharing = ceil_div(numbers_worth_sharing, loader_.shape.term_width());
    for_each_batch(context, {0, panel.left.rows},
                   std::max<Index>(worth_sharing, loader_.load ? slice_terms : 256),
                   [&](BatchReader<T>& reader, Range batch, int /*worker*/) {
                     reader.watch(panel.rows(batch));
                   });
  }

  /// Each reader has its fixed share of the batches, so that its totals are repeatable.
  template <class Visit>
  void for_each_batch(Context& context, Range terms, Index size, Visit visit) {
    const Index batches = terms.pieces(size);
    const Index shares = std::min(batches, std::ssize(readers_));
    context.for_each(shares, [&](Index share, int worker) {
      for (Index i = share * batches / shares; i < (share + 1) * batches / shares; ++i) {
        visit(readers_[share], terms.piece(i, size), worker);
      }
    });
  }

  const PanelLoader<T>& loader_;
  const MultiplySettings<T>& settings_;
  std::unique_ptr<PanelKernel<T>> kernel_;
  std::vector<ResultTile> tiles_;
  std::vector<BatchReader<T>> readers_;
  std::vector<Index> counts_;
  RowPanel<T> loaded_;
  Carry<T> carry_;
};

/// For a product so small that setting up a loop would show.
template <class T>
void multiply_at_once(const PanelLoader<T>& loader, MatrixView<T> out,
                      const MultiplySettings<T>& settings) {
  const Panel<const T> terms = loader.in_place;
  if (settings.watch) settings.watch(terms, settings.totals);
  if (loader.shape.symmetric) return syrk(out, terms.left, settings.alpha, settings.beta);
  gemm(out, terms.left.transposed(), terms.right, settings.alpha, settings.beta);
}

/// Each thread can have a whole result of its own if those are small beside the terms.
bool should_split_terms(const ProductShape& shape, int threads) {
  const double entries = static_cast<double>(shape.rows) * static_cast<double>(shape.cols);
  const double numbers = static_cast<double>(shape.terms) * static_cast<double>(shape.term_width());
  return threads > 1 && shape.flops_per_term() * longest_run <= most_flops_per_task &&
         numbers >= (entries <= cached_entries ? 2 : 8) * (threads + 3) * entries;
}

template <class T>
Matrix<double> split_terms(Context& context, const PanelLoader<T>& loader, MatrixView<T> out,
                           const MultiplySettings<T>& settings) {
  const ProductShape& shape = loader.shape;
  const double cost_per_term =
      shape.flops_per_term() + flops_per_load * static_cast<double>(shape.term_width());
  auto longest =
      static_cast<Index>(most_flops_per_task / cost_per_term * (settings.narrow ? 2 : 1));
  // Past this a task would need a carry of its own, which only a small result can afford.
  if (shape.rows * shape.cols > cached_entries) longest = std::min(longest, 16 * longest_run);
  const Index tasks =
      round_up(ceil_div(shape.terms, std::max(longest, least_task_terms)), context.threads());
  const Index size = std::max<Index>(ceil_div(shape.terms, tasks), 64);
  const Range terms{0, shape.terms};

  struct Partial {
    Matrix<T> product;
    Matrix<double> totals = {};
    Matrix<double> rounding = {};
  };
  Context merger(1);
  Carry<T> carry(shape);
  if (settings.beta != 0) carry.add(merger, out, settings.beta);
  Matrix<double> rounding;
  PerWorker<PanelLoop<T>> loops(context, [&] { return PanelLoop<T>(merger, loader, settings); });
  reduce_in_order(
      context, terms.pieces(size), [&] { return Partial{Matrix<T>(shape.rows, shape.cols)}; },
      [&](Index task, Partial& partial, int worker) {
        Context alone(1);
        partial.totals = Matrix<double>::zeros(settings.totals.rows, settings.totals.cols);
        partial.rounding = loops[worker].run(alone, terms.piece(task, size), partial.product.view(),
                                             0, partial.totals.view(), worker);
      },
      [&](Index /*task*/, Partial& partial) {
        carry.add(merger, partial.product.view());
        add_to<double>(settings.totals, partial.totals.view());
        add_or_take(rounding, std::move(partial.rounding));
      });
  carry.move_to(context, out);
  return rounding;
}

}  // namespace

template <class T>
Matrix<double> multiply(Context& context, const PanelLoader<T>& loader, MatrixView<T> out,
                        const MultiplySettings<T>& settings) {
  if (out.empty()) return {};
  const SerialBlas serial;
  const ProductShape& shape = loader.shape;
  const double work =
      static_cast<double>(shape.terms) *
      (shape.flops_per_term() + flops_per_read * static_cast<double>(shape.term_width()));
  const auto in_panels = [&](Context& team) {
    return PanelLoop<T>(team, loader, settings)
        .run(team, {0, shape.terms}, out, settings.beta, settings.totals, 0);
  };
  if (work >= flops_worth_sharing) {
    return should_split_terms(shape, context.threads())
               ? split_terms(context, loader, out, settings)
               : in_panels(context);
  }
  if (!loader.load && !settings.narrow && shape.terms > 0 && shape.terms <= longest_run) {
    multiply_at_once(loader, out, settings);
    return {};
  }
  Context alone(1);
  return in_panels(alone);
}

template Matrix<double> multiply(Context&, const PanelLoader<float>&, MatrixView<float>,
                                 const MultiplySettings<float>&);
template Matrix<double> multiply(Context&, const PanelLoader<double>&, MatrixView<double>,
                                 const MultiplySettings<double>&);

}  // namespace sketchmul
