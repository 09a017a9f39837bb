#include <fmt/format.h>

#include "core/names.hpp"
#include "kernels/load.hpp"
#include "search/dense_search.hpp"
#include "search/sparse_search.hpp"

// The search's blocks and tiles, with a sink that stores every score.
namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 4> distance_names{"euclidean", "sqeuclidean", "cosine",
                                                         "correlation"};
/// For each of those, how rows are made ready, and how they are scored.
constexpr std::array<std::pair<Metric, ScoreKind>, 4> distance_ways{
    {{Metric::euclidean, ScoreKind::distance},
     {Metric::euclidean, ScoreKind::squared_distance},
     {Metric::cosine, ScoreKind::cosine_distance},
     {Metric::correlation, ScoreKind::cosine_distance}}};

template <class T>
class DistanceMatrix {
 public:
  DistanceMatrix(Context& context, const Source<T>& x, const Source<T>& y,
                 const DistancesOptions& options, MatrixView<T> out)
      : context_(context),
        x_(x),
        y_(y),
        metric_(distance_ways.at(static_cast<std::size_t>(options.metric)).first),
        scoring_{distance_ways.at(static_cast<std::size_t>(options.metric)).second, x.width()},
        rtol_(options.rtol),
        out_(out) {}

  SearchReport fill() {
    try {
      if (out_.empty()) {
        require_finite(context_, x_, y_);
      } else if (const auto block_rows = sparse_block_rows(context_, x_, y_)) {
        fill_sparse(*block_rows);
      } else {
        fill_dense();
      }
    } catch (const NotFinite&) {
      require_finite(context_, x_, y_);
      throw;
    }
    SearchReport report = report_.finish(context_, SearchShape::of(x_, y_), 0);
    const auto blank = [](MatrixView<T> matrix, const std::vector<Index>& rows) {
      for (const Index i : rows) sketchmul::fill(matrix.row_range(i, 1), NAN);
    };
    blank(out_, report.unmatched_x);
    blank(out_.transposed(), &x_ == &y_ ? report.unmatched_x : report.unmatched_y);
    return report;
  }

 private:
  struct Workspace {
    Patch<float> products;
    Patch<T> patch;
    RowBatch<T> band;
    RowBatch<T> others;
    SearchReport counts;
  };

  /// The cheapest format whose usual error leaves most pairs settled, if one pays.
  void choose_screen() {
    const SearchShape shape = SearchShape::of(x_, y_);
    const SearchCosts costs{scoring_, sizeof(T)};
    for (const ScreenPlan& plan :
         {ScreenPlan{IntegerFormat::int8}, ScreenPlan{IntegerFormat::int16},
          ScreenPlan{IntegerFormat::int16, 0, search_limits::short_run}}) {
      if (!costs.may_screen(plan, shape.pairs(), shape.rows())) continue;
      const double of_square = scoring_.kind == ScoreKind::distance ? 2 * rtol_ : rtol_;
      if (of_square < search_limits::estimate_headroom * plan.usual_rounding(scoring_.width))
        continue;
      const auto sample = sample_rows(context_, y_, search_limits::pilot_queries, 0.2);
      DenseRows<T> typical(*sample, metric_, Copies::all);
      typical.read(&context_, {0, sample->terms()});
      screen_ = std::make_unique<Screen>(Screen{Frame(scoring_.kind, false, typical), plan});
      estimate_ = screen_->frame.margin(plan).estimate(rtol_, screen_->frame.factor());
      return report_.name_screen(plan);
    }
  }

  void fill_dense() {
    choose_screen();
    std::vector<Workspace> workspaces(context_.threads());
    const auto compare = [&](const DenseBlock<T>& left, const DenseBlock<T>& right) {
      // A task is a pair of panels, of which the right one stays in cache.
      const Index panel = panel_rows(left, right);
      const Range rows{0, left.rows.count()};
      const Range cols{0, right.rows.count()};
      context_.for_each(rows.pieces(panel) * cols.pieces(panel), [&](Index task, int worker) {
        fill_panels(left, rows.piece(task / cols.pieces(panel), panel), right,
                    cols.piece(task % cols.pieces(panel), panel), workspaces[worker]);
        report_.add(workspaces[worker].counts);
      });
    };
    for_each_dense_pair<T>(context_, report_, {x_, metric_, Copies::unless_narrow, true},
                           {y_, metric_, Copies::unless_narrow, true}, screen_.get(), compare);
  }

  void fill_panels(const DenseBlock<T>& left, Range rows, const DenseBlock<T>& right, Range cols,
                   Workspace& work) {
    for (Index b = 0; b < rows.pieces(patch_side); ++b) {
      const Range band = rows.piece(b, patch_side);
      work.band.count = 0;
      for (Index p = 0; p < cols.pieces(patch_side); ++p) {
        const Range others = cols.piece(p, patch_side);
        if (&left == &right && others.first < band.first) continue;
        const bool diagonal = &left == &right && others.first == band.first;
        if (work.band.count == 0) left.rows.fetch(band, work.band);
        if (!screen_ || diagonal || !estimate(left, band, right, others, work)) {
          right.rows.fetch(others, work.others);
          check(score_patch(scoring_, work.band.list(), work.others.list(), work.patch));
          work.counts.multiplied +=
              diagonal ? band.count * (band.count - 1) / 2 : band.count * others.count;
        }
        const MatrixView<const T> patch{work.patch.row(0), band.count, others.count, patch_side};
        const Index i = left.rows.number(band.first);
        const Index j = right.rows.number(others.first);
        load<T>(patch, out_.block(i, j, patch.rows, patch.cols));
        if (&x_ == &y_ && !diagonal)
          load<T>(patch.transposed(), out_.block(j, i, patch.cols, patch.rows));
      }
    }
  }

  /// Fills a patch from the integer product, and scores what that leaves unsettled, unless that is
  /// so much that the whole patch had better be scored.
  bool estimate(const DenseBlock<T>& left, Range rows, const DenseBlock<T>& right, Range cols,
                Workspace& work) {
    for_each_tile(
        left.packed->operand(), right.packed->operand(), {rows.first, patch_side},
        {cols.first, patch_side}, [](Index /*top*/, Index /*left*/) { return false; },
        [&](const FinishedTile<float>& tile) {
          for (Index i = 0; i < tile.sums.rows; ++i)
            std::copy_n(tile.sums.row(i), tile.sums.cols,
                        &work.products.row(tile.top - rows.first + i)[tile.left - cols.first]);
        });
    const PatchBits open = estimate_patch(estimate_, work.products, left.packed->for_estimate(rows),
                                          right.packed->for_estimate(cols), work.patch);
    work.counts.screened += rows.count * cols.count;
    Index unsettled = 0;
    for (const std::uint64_t bits : open) unsettled += std::popcount(bits);
    const double share = static_cast<double>(unsettled) / (patch_side * patch_side);
    if (share >= SearchCosts{scoring_, sizeof(T)}.break_even_share()) return false;
    if (unsettled > 0) right.rows.fetch(cols, work.others);
    for (Index i = 0; i < rows.count; ++i) {
      if (open[i] == 0) continue;
      RowBatch<T> own;
      RowBatch<T> others;
      for_each_bit(open[i], [&](Index j) {
        own.add(work.band, i);
        others.add(work.others, j);
      });
      T scores[patch_side];
      check(score_pairs(scoring_, own.list(), others.list(), scores));
      const T* next = scores;
      for_each_bit(open[i], [&](Index j) { work.patch.row(i)[j] = *next++; });
    }
    work.counts.multiplied += unsettled;
    return true;
  }

  /// Rows that have no angle give NaN too, but are known to be finite.
  void check(bool free_of_nan) const {
    if (!free_of_nan && !is_angular(metric_)) throw NotFinite();
  }

  void fill_sparse(std::pair<Index, Index> block_rows) {
    report_.name_screen("sparse");
    const auto load = [&](const Source<T>& source, Range rows, BlockSides sides) {
      SparseBlock block(metric_);
      report_.add_unmatched(&source == &x_, block.read(&context_, source, rows));
      if (sides.right) block.index_columns();
      return block;
    };
    const auto compare = [&](const SparseBlock& left, const SparseBlock& right) {
      for_each_piece(&context_, {0, left.count()}, 16, [&](Range rows, int /*worker*/) {
        std::vector<double> sums(right.count());
        std::vector<SparseBlock::Column> columns;
        SearchReport counts;
        for (Index i = rows.first; i < rows.end(); ++i) {
          const Index first = &left == &right ? i : 0;
          left.add_products(i, right, first, sums.data(), columns);
          for (Index j = first; j < right.count(); ++j) {
            const auto distance =
                static_cast<T>(left.score(scoring_.kind, i, right, j, std::exchange(sums[j], 0),
                                          std::numeric_limits<T>::epsilon() / 2));
            out_(left.row(i).number, right.row(j).number) = distance;
            if (&x_ == &y_) out_(right.row(j).number, left.row(i).number) = distance;
          }
          counts.multiplied += right.count() - (&left == &right ? i + 1 : 0);
        }
        report_.add(counts);
      });
    };
    for_each_block_pair(context_, x_, block_rows.first, y_, block_rows.second, load, compare);
  }

  Context& context_;
  const Source<T>& x_;
  const Source<T>& y_;
  Metric metric_;
  Scoring scoring_;
  double rtol_;
  MatrixView<T> out_;
  std::unique_ptr<Screen> screen_;
  DistanceEstimate estimate_ = {};
  SharedReport report_;
};

/// `other` is null for X against itself.
template <class T>
Distances<T> distances_of(const Operand<T>& rows, const Operand<T>* other,
                          const DistancesOptions& options) {
  if (!(options.rtol >= 0 && options.rtol < 1))
    throw ArgumentError(fmt::format("rtol must be at least 0 and below 1, not {}", options.rtol));
  Context context(options.threads, options.progress);
  const auto x = make_source(rows, {"X"});
  const auto own_y = other != nullptr ? make_source(*other, {"Y"}) : nullptr;
  const Source<T>& y = own_y ? *own_y : *x;
  check_columns(x->width(), y.width());
  Distances<T> found{{x->terms(), y.terms()}, {}};
  found.report = DistanceMatrix<T>(context, *x, y, options, found.distances.view()).fill();
  return found;
}

}  // namespace

std::string_view to_string(Distance metric) {
  return distance_names.at(static_cast<std::size_t>(metric));
}

Distance parse_distance(std::string_view name) {
  return parse_name<Distance>(distance_names, name, "metric");
}

Distances<float> distances(const Operand<float>& x, const DistancesOptions& options) {
  return distances_of<float>(x, nullptr, options);
}

Distances<double> distances(const Operand<double>& x, const DistancesOptions& options) {
  return distances_of<double>(x, nullptr, options);
}

Distances<float> distances(const Operand<float>& x, const Operand<float>& y,
                           const DistancesOptions& options) {
  return distances_of<float>(x, &y, options);
}

Distances<double> distances(const Operand<double>& x, const Operand<double>& y,
                            const DistancesOptions& options) {
  return distances_of<double>(x, &y, options);
}

}  // namespace sketchmul
