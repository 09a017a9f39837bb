#include "sketchmul/accumulator.hpp"

#include <fmt/format.h>

#include <bit>
#include <iterator>
#include <mutex>
#include <numeric>

#include "bounds/direction.hpp"
#include "bounds/rounding.hpp"
#include "core/random.hpp"
#include "kernels/blas.hpp"
#include "product/compute.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/moments.hpp"
#include "statistics/dispatch.hpp"
#include "stream/format.hpp"

namespace sketchmul {
namespace {

/// Enough rows to repay a pilot and the sweeps over a result. A power of two, so that many callers'
/// blocks are whole batches, which are read where they lie.
template <class T>
Index batch_rows(Index columns) {
  const std::size_t fitting = std::bit_floor((std::size_t{32} << 20U) / sizeof(T) / columns);
  const std::size_t wanted = std::max(fitting, std::bit_floor<std::size_t>(2 * columns));
  return std::clamp(static_cast<Index>(wanted), least_batch_rows, 4 * least_batch_rows);
}

/// Whether a block is multiplied where it lies. In a batch it would turn into dense floating-point
/// numbers, and lose the speed of nonzeros or of whole numbers.
template <class T>
bool is_own_batch(const Source<T>& block, Method method) {
  constexpr Index fewest_rows = 512;  // They repay the sweeps over a result.
  const bool whole = block.array() && block.array()->type <= ElementType::boolean;
  return (method == Method::automatic || method == Method::exact) && block.terms() >= fewest_rows &&
         (whole || block.sparse());
}

/// Copies terms of a source, and says whether they are surely finite.
template <class T>
bool copy_terms(Context& context, const Source<T>& source, Range terms, MatrixView<T> to) {
  const Index step = terms_per_block<T>(source.width(), Index{256} << 10U);
  std::vector<Tile<T>> scratch(context.threads());
  std::vector<T> squares(terms.count);
  context.for_each(terms.pieces(step), [&](Index task, int worker) {
    const Range piece = terms.piece(task, step);
    const MatrixView<T> rows = to.row_range(task * step, piece.count);
    load<T>(source.read(piece, scratch[worker]), rows);
    squared_row_norms<T>(rows, &squares[task * step]);
  });
  return std::all_of(squares.begin(), squares.end(),
                     [](T square) { return std::isfinite(square); });
}

/// The whole of a summary's sum, and its norm.
template <class T>
std::pair<Matrix<T>, double> unfolded(Context& context, const Summary& summary) {
  const Index width = summary.settings.columns;
  if (summary.sum.size() == 0) return {Matrix<T>::zeros(width, width), 0};
  const ProductShape shape{0, width, width, true};
  Matrix<T> sum(width, width);
  for_each_row(context, shape, [&](Index i, Range cols) {
    std::copy_n(&summary.sum(0, shape.start_of_row(i)), cols.count, &sum(i, i));
  });
  const double norm = mirror_and_measure(context, sum.view(), true);
  return {std::move(sum), norm};
}

template <class T>
Result<T> result_of(Context& context, const Summary& summary) {
  const Index width = summary.settings.columns;
  auto [value, norm] = unfolded<T>(context, summary);
  Result<T> result{std::move(value)};
  if (!std::isfinite(norm)) refuse_overflow(sizeof(T));
  const StreamStats& stats = summary.stats;
  const Options& options = summary.settings.options;
  // Each batch makes up to three carries, into a sum that only grows. Its mean is summed in float64
  // about a shift, which leaves at most its rows over 64 times the centred squares.
  const double carries = rounding_error<double>(3 * stats.sums);
  const double means = summary.settings.center ? rounding_error<double>(64 * measuring_depth) : 0;
  const double entry = (1 + stats.entry) * (carries + means) + stats.entry;
  ErrorBound bound(stats.sampling_bound(options.delta) + stats.rounding + carries * norm, entry);
  // The result is cast to T.
  bound += {product_rounding<T>({0, width, width}, 1, norm), rounding_error<T>(1) * (1 + entry)};
  Call call{context, Tolerance::of(options), options.method, options.rng.value_or(0), 1};
  if (call.tolerance.norm == Norm::direction && stats.rows > 0) {
    const SerialBlas serial;
    const Matrix<double> sum = unfolded<double>(context, summary).first;
    // Batches of merged streams may have spent a thousandth of δ.
    bound.direction = direction_bound<T>(
        context, result.value.view(), call.tolerance, gram_at_hand(sum.view(), entry),
        call.new_stream<Purpose::probe>(), Risk(0.999 * options.delta));
  }
  const bool sampled = stats.range > 0 || stats.samples < stats.rows;
  const Method method = sampled ? (stats.directions == 0 ? Method::sample : Method::deflate)
                        : stats.precision < precision_of<T> ? Method::narrow
                                                            : Method::exact;
  result.report = {.delta = options.delta, .norm = options.norm};
  complete(result.report, call,
           {method, norm, bound, stats.samples, stats.directions, 1,
            std::min(stats.precision, precision_of<T>)});
  return result;
}

/// The same rows, with column order[j] as column j. An empty order changes nothing.
Summary reordered(Summary summary, std::span<const Index> order) {
  if (order.empty()) return summary;
  std::vector<Index> columns(summary.settings.columns);
  std::iota(columns.begin(), columns.end(), 0);
  if (!std::ranges::is_permutation(order, columns)) {
    throw ArgumentError("order must name each column of the other accumulator once");
  }
  const Summary old = summary;
  const ProductShape shape{0, std::ssize(order), std::ssize(order), true};
  for (Index i = 0, at = 0; at < old.sum.size(); ++i) {
    for (Index j = i; j < shape.cols; ++j) {
      const auto [row, col] = std::minmax(order[i], order[j]);
      summary.sum(0, at++) = old.sum(0, shape.start_of_row(row) + col - row);
    }
    if (old.stats.mean.high.empty()) continue;
    summary.stats.mean.high[i] = old.stats.mean.high[order[i]];
    summary.stats.mean.low[i] = old.stats.mean.low[order[i]];
  }
  return summary;
}

}  // namespace

template <class T>
struct GramAccumulator<T>::State {
  StreamSettings settings;
  std::vector<std::uint64_t> streams{settings.stream};
  StreamProgress<T> progress = {};
  GramSum<T> sum{settings.columns};
  // Batches are cut at fixed places in the stream, and this holds the start of the next.
  Matrix<T> waiting = {};
  Matrix<T> spare = {};
  Index held = 0;
  double seconds = 0;
  std::recursive_mutex reading = {};  // A summary ends the batch, though its caller is const.

  Context make_context() const {
    return Context(settings.options.threads, settings.options.progress);
  }

  MatrixView<T> room(Index first, Index count) {
    if (waiting.size() == 0) waiting = Matrix<T>(batch_rows<T>(settings.columns), settings.columns);
    return waiting.view().row_range(first, count);
  }

  static std::unique_ptr<Source<T>> source_of(MatrixView<const T> rows) {
    return make_source<T>(rows, {"the block"});
  }

  // In these, nothing that lasts is changed until nothing more can fail.
  void add_whole_batch(Context& context, Source<T>& rows) {
    sum.tidy(context);
    StreamProgress<T> next = progress;
    GramSum<T> added(settings.columns);
    add_batch(context, settings, rows, next, added);
    sum.add(std::move(added));
    progress = std::move(next);
  }

  void update(Context& context, Source<T>& block) {
    if (is_own_batch(block, settings.options.method)) return add_whole_batch(context, block);
    const Index size = batch_rows<T>(settings.columns);
    if (held + block.terms() < size) {
      if (!copy_terms(context, block, {0, block.terms()}, room(held, block.terms())))
        require_finite(context, block);
      held += block.terms();
      return;
    }
    sum.tidy(context);
    StreamProgress<T> next = progress;
    GramSum<T> added(settings.columns);
    Index done = held > 0 ? size - held : 0;
    if (held > 0) {
      copy_terms(context, block, {0, done}, room(held, done));
      add_batch<T>(context, settings, *source_of(waiting.view()), next, added);
    }
    for (Tile<T> scratch; done + size <= block.terms(); done += size) {
      add_batch(context, settings, *source_of(block.read({done, size}, scratch)), next, added);
    }
    // Into a second buffer, so that the rows that wait now survive if these turn out bad.
    const Range rest{done, block.terms() - done};
    if (rest.count > 0 && spare.size() == 0) spare = Matrix<T>(size, settings.columns);
    if (!copy_terms(context, block, rest, spare.view().row_range(0, rest.count)))
      require_finite(context, block);
    sum.add(std::move(added));
    if (rest.count > 0) std::swap(waiting, spare);
    held = rest.count;
    progress = std::move(next);
  }

  /// It ends the batch, or rows that wait would be multiplied again at every look.
  Summary summary(Context& context) {
    const std::lock_guard lock(reading);
    if (held > 0) add_whole_batch(context, *source_of(waiting.view().row_range(0, held)));
    held = 0;
    return {settings,
            streams,
            progress.stats,
            progress.floor.value(),
            progress.batches,
            std::is_same_v<T, float>,
            sum.triangle(context)};
  }

  void absorb(Summary other) {
    progress.join(other.stats, sum);
    progress.floor.add_other(other.norm_floor);
    sum.add_triangle(std::move(other.sum));
  }
};

template <class T>
GramAccumulator<T>::GramAccumulator(Index columns, const Options& options, StreamOptions stream) {
  check_options(options);
  if (!is_plain(options)) throw ArgumentError("an accumulator takes no gaps, ranks or weights");
  if (columns < 1) throw ArgumentError(fmt::format("columns must be at least 1, not {}", columns));
  require_memory(columns, columns, sizeof(double) + sizeof(T));
  StreamSettings settings{columns, options, stream.center, resolve_seed(stream.stream)};
  settings.options.rng = resolve_seed(options.rng);
  // A stream samples its residuals.
  if (options.method == Method::compress) settings.options.method = Method::deflate;
  state_.reset(new State{std::move(settings)});  // NOLINT(modernize-make-unique): an aggregate
  state_->make_context();
}

template <class T>
GramAccumulator<T>::GramAccumulator(GramAccumulator&&) noexcept = default;
template <class T>
GramAccumulator<T>& GramAccumulator<T>::operator=(GramAccumulator&&) noexcept = default;
template <class T>
GramAccumulator<T>::~GramAccumulator() = default;

template <class T>
void GramAccumulator<T>::update(const Operand<T>& block) {
  if (block.cols() != columns()) {
    throw ShapeError(fmt::format("the block has {} columns, but the accumulator has {}",
                                 block.cols(), columns()));
  }
  Context context = state_->make_context();
  const auto source = make_source(block, {"the block"});
  if (source->terms() == 0) return;
  try {
    state_->update(context, *source);
  } catch (const DataError&) {
    require_finite(context, *source);  // For the position in the block, not in some batch.
    throw;
  }
  state_->seconds += context.seconds();
}

template <class T>
void GramAccumulator<T>::merge(const GramAccumulator& other, std::span<const Index> order) {
  if (other.columns() != columns()) {
    throw ShapeError(
        fmt::format("cannot merge accumulators of {} and {} columns", columns(), other.columns()));
  }
  if (other.state_->settings.center != state_->settings.center) {
    throw ArgumentError("cannot merge an accumulator that centres with one that does not");
  }
  std::vector<std::uint64_t> streams;
  std::merge(state_->streams.begin(), state_->streams.end(), other.state_->streams.begin(),
             other.state_->streams.end(), std::back_inserter(streams));
  if (const auto twice = std::adjacent_find(streams.begin(), streams.end());
      twice != streams.end()) {
    throw ArgumentError(
        fmt::format("stream {} is in both accumulators: they share rows or random "
                    "numbers, so their bounds cannot be joined",
                    *twice));
  }
  Context context = state_->make_context();
  state_->sum.tidy(context);
  state_->absorb(reordered(other.state_->summary(context), order));
  state_->streams = std::move(streams);
  state_->seconds += other.state_->seconds + context.seconds();
}

template <class T>
Result<T> GramAccumulator<T>::result() const {
  Context context = state_->make_context();
  Result<T> result = result_of<T>(context, state_->summary(context));
  result.report.seconds += state_->seconds;
  return result;
}

template <class T>
Index GramAccumulator<T>::rows() const {
  const std::lock_guard lock(state_->reading);
  return state_->progress.stats.rows + state_->held;
}

template <class T>
Index GramAccumulator<T>::columns() const {
  return state_->settings.columns;
}

template <class T>
std::uint64_t GramAccumulator<T>::stream() const {
  return state_->settings.stream;
}

template <class T>
std::string GramAccumulator<T>::serialize() const {
  Context context = state_->make_context();
  return encode(state_->summary(context));
}

template <class T>
GramAccumulator<T> GramAccumulator<T>::deserialize(std::string_view bytes,
                                                   std::optional<int> threads,
                                                   const ProgressCallback& progress) {
  Summary summary = decode(bytes);
  StreamSettings& settings = summary.settings;
  settings.options.threads = threads;
  settings.options.progress = progress;
  GramAccumulator accumulator(settings.columns, settings.options,
                              {settings.center, settings.stream});
  accumulator.state_->streams = summary.streams;
  accumulator.state_->progress.batches = summary.batches;
  accumulator.state_->absorb(std::move(summary));
  return accumulator;
}

SKETCHMUL_INSTANTIATE_TYPE(class GramAccumulator);

}  // namespace sketchmul
