#include <fmt/format.h>

#include <cstring>

#include "core/compress.hpp"
#include "core/random.hpp"
#include "kernels/load.hpp"
#include "search/dense_search.hpp"
#include "search/run.hpp"
#include "search/sparse_search.hpp"

// A corpus is a few *segments*: blocks as the plain search makes and drops them, which never change
// once they are made. Each has a screen that was planned for its own rows, so rows that drift from
// the first are screened as well as those. A search holds on to the segments that it started with.
namespace sketchmul {
namespace {

/// A copy of some rows, and an operand that reads it.
template <class T>
struct OwnedRows {
  Matrix<std::uint8_t> bytes;
  SparseMatrix<T> sparse;
  std::optional<Operand<T>> operand;
};

template <class T>
using Sources = std::vector<const Source<T>*>;

template <class T>
SparseMatrix<T> stack_sparse(Context& context, const Sources<T>& sources) {
  SparseMatrix<T> all{0, sources[0]->width()};
  const auto add = [&](Index column, T value) {
    all.columns.push_back(column);
    all.values.push_back(value);
  };
  Tile<T> scratch;
  for (const Source<T>* source : sources) {
    const std::optional<SparseView<T>> sparse = source->sparse_rows();
    // One task, so that a file is checked for changes after it.
    context.for_each(1, [&](Index /*task*/, int /*worker*/) {
      for (Index i = 0; i < source->terms(); ++i, ++all.rows) {
        const auto row = sparse ? MatrixView<const T>() : source->read({i, 1}, scratch);
        for (Index j = 0; j < row.cols; ++j) {
          if (row(0, j) != 0) add(j, row(0, j));
        }
        for (Index e = sparse ? sparse->row_index[i] : 0; sparse && e < sparse->row_index[i + 1];
             ++e)
          add(sparse->col_index[e], sparse->values[e]);
        all.offsets.push_back(std::ssize(all.values));
      }
    });
  }
  return compress_rows(all.view());
}

/// The rows of some sources, one below the other. Arrays that agree in their element type keep it.
template <class T>
std::shared_ptr<const Operand<T>> stack_rows(Context& context, const Sources<T>& sources,
                                             bool sparse) {
  const auto owned = std::make_shared<OwnedRows<T>>();
  if (sparse) {
    owned->sparse = stack_sparse(context, sources);
    return {owned, &owned->operand.emplace(owned->sparse)};
  }
  const auto type_of = [](const Source<T>* source) {
    return source->array() ? source->array()->type : element_type<T>;
  };
  ElementType type = type_of(sources[0]);
  Index rows = 0;
  for (const Source<T>* source : sources) {
    rows += source->terms();
    if (type_of(source) != type) type = element_type<T>;
  }
  const Index cols = sources[0]->width();
  const Index size = size_of(type);
  owned->bytes = Matrix<std::uint8_t>(rows, cols * size);
  const MatrixView<T> wide = row_major(reinterpret_cast<T*>(owned->bytes.data()), rows, cols);
  std::vector<Tile<T>> scratch(context.threads());
  Index top = 0;
  for (const Source<T>* source : sources) {
    for_each_piece(&context, {0, source->terms()}, terms_per_block<T>(cols),
                   [&](Range piece, int worker) {
                     if (type == element_type<T>)
                       return load<T>(source->read(piece, scratch[worker]),
                                      wide.row_range(top + piece.first, piece.count));
                     const AnyView from = *source->array();
                     const Index run = from.col_stride == 1 ? cols : 1;
                     for (Index i = piece.first; i < piece.end(); ++i) {
                       for (Index j = 0; j < cols; j += run) {
                         std::memcpy(&owned->bytes(top + i, j * size),
                                     static_cast<const std::uint8_t*>(from.data) +
                                         (i * from.row_stride + j * from.col_stride) * size,
                                     run * size);
                       }
                     }
                   });
    top += source->terms();
  }
  if (type == element_type<T>) return {owned, &owned->operand.emplace(wide)};
  return {owned, &owned->operand.emplace(AnyView{type, wide.data, rows, cols, cols})};
}

}  // namespace

template <class T>
struct Segment {
  Segment(Context& context, std::shared_ptr<const Operand<T>> owned, Index first,
          const Query& usual)
      : rows(std::move(owned)), source(make_source(*rows, {"Y", false, first})) {
    using namespace search_limits;
    const Range all{0, source->terms()};
    if (rows->sparse()) {
      unmatched = sparse.emplace(usual.metric).read(&context, *source, all);
      sparse->index_columns();
      sparse->sort_rows(false);
      return;
    }
    if (all.count >= least_screened_rows && source->width() > 0) {
      // It is planned for as many queries as it has rows, and of their kind.
      const auto bytes = static_cast<Index>(
          corpus_codes_share * 4 * static_cast<double>(std::max<Index>(source->width(), 64)));
      screen = plan_screen(context, *source, *source, {usual, {all, all}, true, bytes});
    }
    dense.emplace(DenseBlock<T>{{*source, usual.metric, Copies::only_ranks}});
    unmatched = dense->load(&context, all, screen.get(), {false, true});
  }

  /// Offers the search the pairs of X with these rows.
  void search(Search<T>& search, const Source<T>& x) const {
    Context& context = search.context;
    const Range all{0, x.terms()};
    // What was prepared serves neither magnitudes, nor sparse queries of dense rows.
    if (search.query.absolute || (dense && x.sparse_rows())) return run_search(search, x, *source);
    if (sparse) {
      search.report.name_screen("sparse");
      SparseBlock queries(search.query.metric);
      const Index step =
          x.sparse_rows() ? all.count : terms_per_block<T>(x.width(), Index{16} << 20U);
      return for_each_piece(nullptr, all, step, [&](Range piece, int /*worker*/) {
        search.report.add_unmatched(true, queries.read(&context, x, piece));
        compare_blocks(search, queries, *sparse);
      });
    }
    // Scoring the few rows that are allowed may cost less than screening all.
    const SearchCosts costs{{score_kind(search.query.metric), x.width()}, sizeof(T)};
    const auto count = static_cast<double>(x.terms());
    const bool screens = screen && screen->plan.format &&
                         (search.allowed.empty() ||
                          std::max<double>(count, screen->plan.kernel().rows) *
                                  costs.screened(screen->plan) * search_rates::filtered_screen <
                              search.allowed_share * (costs.single() + count * costs.in_patch()));
    if (screens) search.report.name_screen(screen->plan);
    DenseBlock<T> queries{{x, search.query.metric, Copies::unless_narrow}};
    const Screen* const used = screens ? screen.get() : nullptr;
    for_each_piece(nullptr, all, queries.most_rows(used, true), [&](Range piece, int /*worker*/) {
      search.report.add_unmatched(true, queries.load(&context, piece, used, {true, false}));
      context.stage("comparing", static_cast<double>(piece.first) / count,
                    static_cast<double>(piece.end()) / count);
      compare_blocks(search, used, queries, *dense);
    });
  }

  Index end() const { return source->name().first_term + source->terms(); }

  std::shared_ptr<const Operand<T>> rows;
  std::unique_ptr<Source<T>> source;
  std::unique_ptr<Screen> screen;
  std::optional<DenseBlock<T>> dense;
  std::optional<SparseBlock> sparse;
  std::vector<Index> unmatched;
};

template <class T>
using Segments = std::vector<std::shared_ptr<const Segment<T>>>;

/// One call on a corpus.
template <class T>
struct CorpusSearch {
  /// `options` are the plain function's, with only those that say what is to be found.
  template <class Given, class Options>
  CorpusSearch(Segments<T> held, const CorpusOptions& own, const Operand<T>& rows,
               const Given& given, Options options)
      : segments(std::move(held)),
        context(given.threads ? given.threads : own.threads, given.progress),
        x(make_source(rows, {"X"})),
        shape{{0, x->terms()}, {0, segments.back()->end()}},
        search(context, shape, [&] {
          std::tie(options.metric, options.rng, options.memory) =
              std::tie(own.metric, own.rng, given.memory);
          return query_for(options, shape);
        }()) {
    const AllowedRows& allowed = given.allowed;
    check_columns(x->width(), segments[0]->source->width());
    if (!allowed || shape.ys.count + std::ssize(*allowed) == 0) return;
    search.allowed.assign(shape.ys.count, 0);
    Index count = 0;
    for (const Index j : *allowed) {
      if (j < 0 || j >= shape.ys.count)
        throw ArgumentError(
            fmt::format("allowed has the index {}, but the corpus has {} rows", j, shape.ys.count));
      count += 1 - std::exchange(search.allowed[j], 1);
    }
    search.allowed_share = static_cast<double>(count) / static_cast<double>(shape.ys.count);
  }

  void run() {
    // A NaN would otherwise go unseen if nothing is allowed, or after a long search.
    require_finite(context, *x);
    for (const auto& segment : segments) {
      if (x->terms() > 0 && segment->source->terms() > 0) segment->search(search, *x);
    }
  }

  /// About so many of the allowed rows, evenly spread.
  std::unique_ptr<Source<T>> sample(Index count) {
    const auto allowed =
        static_cast<Index>(search.allowed_share * static_cast<double>(shape.ys.count));
    const Index stride = std::max<Index>(allowed / std::max<Index>(count, 1), 1);
    std::vector<std::unique_ptr<Source<T>>> parts;
    Sources<T> sources;
    for (Index j = 0, seen = 0; const auto& segment : segments) {
      std::vector<Index> terms;
      for (const Index first = j; j < segment->end(); ++j) {
        if (search.allows(j) && seen++ % stride == 0) terms.push_back(j - first);
      }
      sources.push_back(parts.emplace_back(take_rows(context, *segment->source, terms)).get());
    }
    const auto rows = stack_rows(context, sources, segments[0]->sparse.has_value());
    auto source = make_source(*rows, {"Y"});
    source->keep(rows);
    return source;
  }

  template <class Found>
  Found finish(Found found) const {
    found.report.unmatched_y.clear();
    return without_overflow(std::move(found), search.query.metric);
  }

  Segments<T> segments;
  Context context;
  std::unique_ptr<Source<T>> x;
  SearchShape shape;
  Search<T> search;
};

template <class T>
struct Corpus<T>::State {
  Segments<T> current() {
    const std::lock_guard lock(reading);
    return segments;
  }

  CorpusOptions options;
  std::mutex adding;     ///< Held throughout an `add`.
  std::mutex reading;    ///< Held only to copy or replace the segments.
  Segments<T> segments;  ///< At least one, each more than twice as long as the next.
};

template <class T>
Corpus<T>::Corpus(const Operand<T>& rows, const CorpusOptions& options)
    : state_(std::make_unique<State>()) {
  state_->options = {options.metric, resolve_seed(options.rng), options.threads};
  add(rows, options.progress);
}

template <class T>
Corpus<T>::Corpus(Corpus&&) noexcept = default;
template <class T>
Corpus<T>& Corpus<T>::operator=(Corpus&&) noexcept = default;
template <class T>
Corpus<T>::~Corpus() = default;

// The new rows take in the last segments, up to one that is much longer. So there are few segments,
// and a row is prepared again only when its segment has grown by half.
template <class T>
void Corpus<T>::add(const Operand<T>& rows, const ProgressCallback& progress) {
  const CorpusOptions& options = state_->options;
  Context context(options.threads, progress);
  const std::lock_guard lock(state_->adding);
  const Segments<T> before = state_->current();
  const auto added = make_source(rows, {before.empty() ? "Y" : "rows"});
  if (!before.empty() && added->width() != cols()) {
    throw ShapeError(fmt::format("the rows have {} columns, but those of the corpus have {}",
                                 added->width(), cols()));
  }
  if (!before.empty() && added->terms() == 0) return;
  require_finite(context, *added);

  Segments<T> after = before;
  Sources<T> sources{added.get()};
  for (Index count = added->terms(); !after.empty() && after.back()->source->terms() <= 2 * count;
       after.pop_back()) {
    count += after.back()->source->terms();
    if (after.back()->source->terms() > 0)
      sources.insert(sources.begin(), after.back()->source.get());
  }
  const bool sparse =
      before.empty() ? added->sparse_rows().has_value() : before[0]->sparse.has_value();
  const Query usual{.metric = options.metric,
                    .keep = search_limits::expected_neighbors,
                    .seed = options.rng.value_or(0)};
  context.stage("preparing");
  after.push_back(std::make_shared<Segment<T>>(context, stack_rows(context, sources, sparse),
                                               after.empty() ? 0 : after.back()->end(), usual));
  const std::lock_guard replacing(state_->reading);
  state_->segments = std::move(after);
}

template <class T>
Neighbors<T> Corpus<T>::neighbors(const Operand<T>& x,
                                  const CorpusNeighborsOptions& options) const {
  CorpusSearch<T> call(state_->current(), state_->options, x, options,
                       NeighborsOptions{.k = options.k});
  call.run();
  return call.finish(call.search.read_neighbors());
}

template <class T>
Pairs<T> Corpus<T>::pairs(const Operand<T>& x, const CorpusPairsOptions& options) const {
  CorpusSearch<T> call(
      state_->current(), state_->options, x, options,
      PairsOptions{
          .threshold = options.threshold, .count = options.count, .absolute = options.absolute});
  return call.finish(find_pairs<T>(
      call.search, *call.x, [&](Index count) { return call.sample(count); }, [&] { call.run(); }));
}

template <class T>
Index Corpus<T>::rows() const {
  return state_->current().back()->end();
}

template <class T>
Index Corpus<T>::cols() const {
  return state_->current().back()->source->width();
}

template <class T>
std::vector<Index> Corpus<T>::unmatched() const {
  std::vector<Index> all;
  for (const auto& segment : state_->current())
    all.insert(all.end(), segment->unmatched.begin(), segment->unmatched.end());
  return all;
}

template <class T>
std::vector<std::shared_ptr<const Operand<T>>> Corpus<T>::parts() const {
  std::vector<std::shared_ptr<const Operand<T>>> all;
  for (const auto& segment : state_->current()) all.push_back(segment->rows);
  return all;
}

SKETCHMUL_INSTANTIATE_TYPE(class Corpus);

}  // namespace sketchmul
