#include "search/sparse_search.hpp"

#include <bit>

#include "bounds/margin.hpp"
#include "search/dense_rows.hpp"

namespace sketchmul {
namespace {

/// A sum that nothing has been added to.
constexpr double untouched = -0.0;

bool is_touched(double sum) {
  return std::bit_cast<std::uint64_t>(sum) != std::bit_cast<std::uint64_t>(untouched);
}

}  // namespace

/// Compares rows with those of an indexed block, which is of Y unless `turned`. Each thread needs
/// its own.
template <class T>
class SparseMatcher {
 public:
  SparseMatcher(Search<T>& search, const SparseBlock& indexed, bool turned)
      : search_(search),
        indexed_(indexed),
        turned_(turned),
        sums_(indexed.count(), untouched),
        cutoffs_(indexed.count(), turned || search.mirrored() ? -infinity : infinity) {}

  /// Offers the pairs of row i of a block with the indexed rows that share a column with it.
  void match_overlapping(const SparseBlock& block, Index i) {
    if (turned_ && !search_.allows(block.row(i).number)) return;
    const Index first = &block == &indexed_ ? i + 1 : 0;
    const Index terms = block.add_products(i, indexed_, first, sums_.data(), columns_);
    if (terms == 0) return;
    const SparseTerms own = block.terms()[i];
    const SparseTerms* const others = indexed_.terms();
    double* const sums = sums_.data();
    const double* const cutoffs = cutoffs_.data();
    const bool absolute = search_.query.absolute;
    double own_cutoff = turned_ ? infinity : cutoff(search_.left_threshold(block.row(i).number));
    Index screened = 0;
    const auto test = [&](Index j) __attribute__((always_inline)) {
      const double sum = std::exchange(sums[j], untouched);
      screened += is_touched(sum) ? 1 : 0;
      const double near = sum * own.factor * others[j].factor - own.mean_term * others[j].mean_term;
      const double most = (absolute ? std::abs(near) : near) + own.offset + others[j].offset;
      if (most < std::min(own_cutoff, cutoffs[j]) || !is_touched(sum)) return;
      own_cutoff = score_pair(block, i, j, sum, most);
    };
    if (terms > indexed_.count() - first) {
      for (Index j = first, end = indexed_.count(); j < end; ++j) test(j);
    } else {
      for (const SparseBlock::Column column : columns_) {
        for (const std::int32_t j : column) test(j);
      }
    }
    counts_.screened += screened;
  }

  /// Row i of `own` goes through the rows of `others`, from the best score that they would have
  /// with no column in common, until its list turns one down. `own` is of Y if `for_right`.
  void match_disjoint(const SparseBlock& own, Index i, const SparseBlock& others, bool for_right) {
    const Index number = own.row(i).number;
    const Index list = for_right ? search_.right_place(number) : search_.left_list(number);
    const bool once = &own == &others && !search_.per_row();
    const std::span<const std::int32_t> order = others.order(own.terms()[i].mean_term);
    for (Index step = order.empty() && once ? i + 1 : 0; step < others.count(); ++step) {
      const Index j = order.empty() ? step : order[step];
      const double usual = own.disjoint_similarity(i, others, j);
      const auto with_score = [&](double score) {
        return search_.candidate(number, others.row(j).number, static_cast<T>(score));
      };
      const auto loses = [&](const Candidate<T>& one) {
        return one.similarity < search_.threshold(list).value_from(one.number);
      };
      Candidate<T> candidate = with_score(usual);
      // A row and its complement have a correlation of exactly −1.
      const bool perfect =
          is_centred(search_.query.metric) && std::abs(std::abs(usual) - 1) < 0x1p-30;
      if (!perfect && loses(candidate)) {
        if (candidate.similarity < search_.threshold(list).value()) return;
        step = others.after_ties(order, step) - 1;
        continue;
      }
      if ((&own == &others && (once ? j <= i : j == i)) || !search_.allows(others.row(j).number) ||
          own.shares_column(i, others, j))
        continue;
      if (perfect) candidate = with_score(own.score(ScoreKind::cosine, i, others, j, 0, roundoff));
      if (!loses(candidate)) search_.take(list, {&candidate, 1});
    }
  }

  void report() { search_.report.add(counts_); }

 private:
  static constexpr double infinity = std::numeric_limits<double>::infinity();
  static constexpr double roundoff = std::numeric_limits<T>::epsilon() / 2;

  /// A threshold in the units of SparseTerms, lowered by what rounding a score to T can add.
  double cutoff(T threshold) const {
    if (threshold == infinity) return std::numeric_limits<T>::max();
    const double lowered = threshold - std::abs(double{threshold}) * 2 * roundoff -
                           std::numeric_limits<T>::denorm_min();
    return search_.query.metric == Metric::euclidean ? -lowered * lowered / 2 - 0x1p-1000 : lowered;
  }

  /// Scores a pair whose similarity is at most `most`, if that still meets a threshold. Returns
  /// the cutoff of row i.
  double score_pair(const SparseBlock& block, Index i, Index j, double sum, double most) {
    Index in_x = block.row(i).number;
    Index in_y = indexed_.row(j).number;
    if (turned_) std::swap(in_x, in_y);
    const auto own_cutoff = [&] {
      return turned_ ? infinity : cutoff(search_.left_threshold(in_x));
    };
    if (turned_ || search_.mirrored())
      cutoffs_[j] = cutoff(turned_ ? search_.left_threshold(in_x) : search_.right_threshold(in_y));
    if (!(most < std::min(own_cutoff(), cutoffs_[j])) && search_.allows(in_y)) {
      ++counts_.multiplied;
      const auto score = static_cast<T>(
          block.score(score_kind(search_.query.metric), i, indexed_, j, sum, roundoff));
      search_.offer({&in_x, 1}, &in_y, &score);
    }
    return own_cutoff();
  }

  Search<T>& search_;
  const SparseBlock& indexed_;
  bool turned_;
  std::vector<double> sums_;
  std::vector<double> cutoffs_;  ///< Of the indexed rows, as this thread last saw them.
  std::vector<SparseBlock::Column> columns_;
  SearchReport counts_;
};

namespace {

/// For a few queries, copying compressed rows takes longer than scoring them. So this bounds each
/// score from the rows as they lie, unsorted and with repeats. Each thread needs its own.
template <class T>
class SparseScan {
 public:
  /// Each query is held in full, so they must be few, and not wide beside the rows' entries.
  static bool serves(Metric metric, const SparseBlock& queries, const SparseView<T>& rows) {
    return !is_centred(metric) && queries.count() <= search_limits::most_scanned_queries &&
           rows.cols * queries.count() <=
               std::ssize(rows.values) / search_limits::entries_per_scanned_column;
  }

  SparseScan(Search<T>& search, const SparseBlock& queries, const SparseView<T>& rows)
      : search_(search),
        queries_(queries),
        rows_(rows),
        full_(Matrix<double>::zeros(queries.count(), rows.cols)),
        last_pass_(rows.cols) {
    for (Index i = 0; i < queries.count(); ++i) queries.expand(i, &full_(i, 0));
  }

  /// Calls compare(range) for each row of a piece that could enter the answer.
  template <class Compare>
  void run(Range piece, Compare compare) {
    SearchReport counts;
    for (Index j = piece.first; j < piece.end(); ++j) {
      if (may_enter(j)) {
        compare(Range{j, 1});
      } else {
        counts.screened += queries_.count();
      }
    }
    search_.report.add(counts);
  }

 private:
  /// False only if row j has a score, and with every query one that cannot enter the answer.
  bool may_enter(Index j) {
    for (Index i = 0; i < queries_.count(); ++i) {
      const T threshold =
          search_.left_threshold(queries_.row(i).number, search_.shape.ys.first + j);
      if (!(static_cast<T>(upper_bound(i, j)) < threshold)) return true;
    }
    return queries_.count() == 0;
  }

  /// Infinite for rows that need more care: with a column twice, zero, huge, tiny or not finite.
  double upper_bound(Index i, Index j) {
    const double* const query = &full_(i, 0);
    const IndexView columns = rows_.col_index;
    const Index first = rows_.row_index[j];
    const Index end = rows_.row_index[j + 1];
    const Index pass = ++passes_;
    double sum = 0;
    double magnitude = 0;
    double squares = 0;
    bool repeats = false;
    for (Index e = first; e < end; ++e) {
      const double value = rows_.values[e];
      const double term = value * query[columns[e]];
      sum += term;
      magnitude += std::abs(term);
      squares += value * value;
      repeats |= std::exchange(last_pass_[columns[e]], pass) == pass;
    }
    const SparseRow& own = queries_.row(i);
    if (repeats || !is_moderate(squares) || !is_moderate(own.squares)) return INFINITY;
    // Far above the rounding of these sums and of the score's, in any order.
    const double slack = 0x1p-30 + static_cast<double>(rows_.cols) * 0x1p-48;
    const double most = (search_.query.absolute ? std::abs(sum) : sum) + slack * magnitude;
    return most_similarity(score_kind(search_.query.metric), most, own.squares, squares, slack);
  }

  Search<T>& search_;
  const SparseBlock& queries_;
  SparseView<T> rows_;
  Matrix<double> full_;
  std::vector<Index> last_pass_;  ///< In which each column was seen.
  Index passes_ = 0;
};

/// The share of entries that are not zero, in a few rows of a side that is not a sparse matrix.
template <class T>
double density_of(Context& context, const Source<T>& side) {
  if (side.terms() == 0 || side.width() == 0) return 0;
  // The same rows for every seed, since the way that they choose decides a score's last digit.
  const auto sample = sample_rows(context, side, side.array() ? 8 : 256, 0.25);
  const T* const values = sample->dense()->data;
  const Index size = sample->terms() * side.width();
  return 1 -
         static_cast<double>(std::count(values, values + size, T{0})) / static_cast<double>(size);
}

}  // namespace

template <class T>
std::optional<std::pair<Index, Index>> sparse_block_rows(Context& context, const Source<T>& x,
                                                         const Source<T>& y) {
  const bool any_sparse = x.sparse_rows() || y.sparse_rows();
  if (!any_sparse && (x.array() || y.array())) return {};
  double density = 0;
  const auto rows_for = [&](const Source<T>& side) {
    constexpr double most = std::numeric_limits<std::int32_t>::max();
    if (side.sparse_rows()) return static_cast<Index>(most);
    const double own = density_of(context, side);
    density = std::max(density, own);
    constexpr double bytes_per_row = 128;
    // An array has no workspace of its own, and is not to be held again whole.
    const double bytes =
        std::min(side.workspace() / 2,
                 side.array() ? 2 * search_limits::least_copied_bytes : memory_limit() / 6);
    const double entries = std::min(2 * own + 1e-3, 1.0) * static_cast<double>(side.width());
    return static_cast<Index>(
        std::clamp(bytes / (bytes_per_row + entries * SparseBlock::bytes_per_entry), 1.0, most));
  };
  const Index of_x = rows_for(x);
  const Index of_y = &x == &y ? of_x : rows_for(y);
  if (!any_sparse && density >= search_limits::sparse_density) return {};
  return std::pair(of_x, of_y);
}

template <class T>
void compare_blocks(Search<T>& search, const SparseBlock& left, const SparseBlock& right) {
  Context& context = search.context;
  PerWorker<SparseMatcher<T>> matchers(context,
                                       [&] { return SparseMatcher<T>(search, right, false); });
  const auto for_each_of = [&](const SparseBlock& block, auto visit) {
    constexpr Index step = 16;
    for_each_piece(&context, {0, block.count()}, step, [&](Range rows, int worker) {
      for (Index i = rows.first; i < rows.end(); ++i) visit(matchers[worker], i);
      matchers[worker].report();
    });
  };
  for_each_of(left,
              [&](SparseMatcher<T>& matcher, Index i) { matcher.match_overlapping(left, i); });
  // By now most thresholds are above all that is left.
  context.stage("comparing rows that share no column");
  for_each_of(left, [&](SparseMatcher<T>& matcher, Index i) {
    matcher.match_disjoint(left, i, right, false);
  });
  if (!search.mirrored() || &left == &right) return;
  for_each_of(right, [&](SparseMatcher<T>& matcher, Index j) {
    matcher.match_disjoint(right, j, left, true);
  });
}

template <class T>
void search_sparse(Search<T>& search, const Source<T>& x, const Source<T>& y,
                   std::pair<Index, Index> block_rows) {
  Context& context = search.context;
  search.report.name_screen("sparse");
  const auto read = [&](Context* shared, SparseBlock& block, const Source<T>& source, Range rows) {
    search.report.add_unmatched(&source == &x, block.read(shared, source, rows));
    if (&source == &y || search.mirrored()) block.sort_rows(search.query.absolute);
  };
  const bool holds_x = x.terms() < y.terms();
  const Source<T>& held_side = holds_x ? x : y;
  if (&x == &y || search.mirrored() ||
      held_side.terms() >
          std::min(search_limits::most_held_rows, holds_x ? block_rows.first : block_rows.second)) {
    return for_each_block_pair(
        context, x, block_rows.first, y, block_rows.second,
        [&](const Source<T>& source, Range rows, BlockSides sides) {
          SparseBlock block(search.query.metric);
          read(&context, block, source, rows);
          if (sides.right) block.index_columns();
          return block;
        },
        [&](const SparseBlock& left, const SparseBlock& right) {
          compare_blocks(search, left, right);
        });
  }

  // The short side is indexed, and the other is read once, a piece at a time.
  SparseBlock held(search.query.metric);
  read(&context, held, held_side, {0, held_side.terms()});
  held.index_columns();
  const Source<T>& other = holds_x ? y : x;
  const std::optional<SparseView<T>> compressed = other.sparse_rows();
  const Index step = compressed ? search_limits::streamed_sparse_rows
                                : terms_per_block<T>(other.width(), search_limits::panel_bytes);
  PerWorker<SparseMatcher<T>> matchers(context,
                                       [&] { return SparseMatcher<T>(search, held, holds_x); });
  std::vector<SparseBlock> blocks(context.threads(), SparseBlock(search.query.metric));
  const auto compare = [&](Range piece, int worker) {
    SparseMatcher<T>& matcher = matchers[worker];
    SparseBlock& block = blocks[worker];
    read(nullptr, block, other, piece);
    for (Index i = 0; i < block.count(); ++i) matcher.match_overlapping(block, i);
    const SparseBlock& of_x = holds_x ? held : block;
    for (Index i = 0; i < of_x.count(); ++i)
      matcher.match_disjoint(of_x, i, holds_x ? block : held, false);
    matcher.report();
  };
  context.stage("comparing");
  if (!holds_x || !compressed || !SparseScan<T>::serves(search.query.metric, held, *compressed))
    return for_each_piece(&context, {0, other.terms()}, step, compare);
  PerWorker<SparseScan<T>> scans(context, [&] { return SparseScan<T>(search, held, *compressed); });
  for_each_piece(&context, {0, other.terms()}, step, [&](Range piece, int worker) {
    scans[worker].run(piece, [&](Range rows) { compare(rows, worker); });
  });
}

SKETCHMUL_INSTANTIATE(sparse_block_rows);
template void compare_blocks(Search<float>&, const SparseBlock&, const SparseBlock&);
template void compare_blocks(Search<double>&, const SparseBlock&, const SparseBlock&);
SKETCHMUL_INSTANTIATE(search_sparse);

}  // namespace sketchmul
