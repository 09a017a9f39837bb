#include "search/sparse_search.hpp"

#include <bit>
#include <numeric>

#include "search/sparse_block.hpp"

// Pairs that share a column are found through an index of the columns. Each other pair has a score
// that follows from one number of each row, so the best of those are found by sorting the rows.
namespace sketchmul {
namespace {

/// A sum that nothing has been added to. Adding +0 first keeps any other from coming out as this.
constexpr double untouched = -0.0;

bool is_touched(double sum) {
  return std::bit_cast<std::uint64_t>(sum) != std::bit_cast<std::uint64_t>(untouched);
}

/// Calls visit(a, b) for each column in which either row has an entry. Returns how many columns
/// both have one in.
template <class Visit>
Index merge_rows(const SparseMatrix<double>& left, Index i, const SparseMatrix<double>& right,
                 Index j, Visit visit) {
  constexpr Index beyond = std::numeric_limits<Index>::max();
  const Index left_end = left.offsets[i + 1];
  const Index right_end = right.offsets[j + 1];
  Index shared = 0;
  for (Index a = left.offsets[i], b = right.offsets[j]; a < left_end || b < right_end;) {
    const Index in_left = a < left_end ? left.columns[a] : beyond;
    const Index in_right = b < right_end ? right.columns[b] : beyond;
    visit(in_left <= in_right ? left.values[a++] : 0.0,
          in_right <= in_left ? right.values[b++] : 0.0);
    shared += in_left == in_right ? 1 : 0;
  }
  return shared;
}

/// With s the dot product of two rows' entries, the score is about s·factorᵢ·factorⱼ − leanᵢ·leanⱼ,
/// and no merit exceeds that by more than offsetᵢ + offsetⱼ. A distance δ counts as −δ²/2.
struct RowTerms {
  double factor;
  double lean;
  double offset;
};

/// Every row of one block against every row of another.
template <class T>
class SparseMatch {
 public:
  SparseMatch(Search<T>& search, const SparseBlock& left, const SparseBlock& right)
      : search_(search),
        metric_(search.query.metric),
        left_(left),
        right_(right),
        left_terms_(terms_of(left)),
        right_terms_(terms_of(right)) {}

  void run() {
    std::vector<Workspace> workspaces(search_.context.threads());
    for_each_of(left_, [&](Index i, int worker) { match_overlapping(i, workspaces[worker]); });
    // By now most floors are above all that is left.
    search_.context.stage("comparing rows that share no column");
    match_disjoint(left_, right_, false, workspaces);
    if (search_.mirrored() && !is_one_block()) match_disjoint(right_, left_, true, workspaces);
    for (const Workspace& workspace : workspaces) {
      search_.screened += workspace.screened;
      search_.multiplied += workspace.multiplied;
    }
  }

 private:
  struct alignas(64) Workspace {
    std::vector<double> sums;
    std::vector<double> levels;  ///< Of the rows on the right, as this thread last saw them.
    std::vector<SparseBlock::Column> columns;
    std::vector<Offer<T>> offers;
    Index screened = 0;
    Index multiplied = 0;
  };

  bool is_one_block() const { return &left_ == &right_; }

  template <class Visit>
  void for_each_of(const SparseBlock& block, Visit visit) const {
    constexpr Index step = 16;
    const Range all{0, block.count()};
    search_.context.for_each(all.pieces(step), [&](Index task, int worker) {
      const Range piece = all.piece(task, step);
      for (Index i = piece.first; i < piece.end(); ++i) visit(i, worker);
    });
  }

  double lean_of(const SparseRow& row) const {
    if (!is_centred(metric_)) return 0;
    return row.mean * std::sqrt(static_cast<double>(left_.entries().cols) / row.squares);
  }

  std::vector<RowTerms> terms_of(const SparseBlock& block) const {
    std::vector<RowTerms> terms(block.count(), {1, 0, 0});
    for (Index i = 0; i < block.count() && metric_ != Metric::dot; ++i) {
      const SparseRow& row = block.row(i);
      const Index entries = block.entries().offsets[i + 1] - block.entries().offsets[i];
      // Far above the rounding of either way to a score, for rows of any two lengths.
      const double slack = 0x1p-30 + static_cast<double>(entries) * 0x1p-48;
      const double lean = lean_of(row);
      terms[i] = is_angular(metric_)
                     ? RowTerms{1 / std::sqrt(row.squares), lean, slack * (1 + lean * lean)}
                     : RowTerms{1, 0, (slack - 0.5) * row.squares};
    }
    return terms;
  }

  /// A floor in the units of RowTerms, lowered by what rounding a score to T can add.
  double level(T floor) const {
    const double lowered = floor - std::abs(double{floor}) * std::numeric_limits<T>::epsilon() -
                           std::numeric_limits<T>::denorm_min();
    if (metric_ != Metric::euclidean) return lowered;
    const double distance = lowered * search_.scale;
    return -distance * distance / 2 - 0x1p-1000;
  }

  T from_distance_squared(double squared) const {
    return static_cast<T>(-std::sqrt(squared) / search_.scale);
  }

  /// Of two rows that share a column, given the dot product of their entries.
  T overlapping_score(Index i, Index j, double sum) const {
    if (metric_ == Metric::dot) return static_cast<T>(sum);
    const SparseRow& a = left_.row(i);
    const SparseRow& b = right_.row(j);
    // Distances and correlations would lose digits to cancellation if they came from the sum.
    if (metric_ == Metric::euclidean) {
      sum = 0;
      merge_rows(left_.entries(), i, right_.entries(), j,
                 [&](double x, double y) { sum += (x - y) * (x - y); });
      return from_distance_squared(sum);
    }
    if (is_centred(metric_)) {
      sum = 0;
      Index zeros = left_.entries().cols;
      merge_rows(left_.entries(), i, right_.entries(), j, [&](double x, double y) {
        sum += (x - a.mean) * (y - b.mean);
        --zeros;
      });
      sum += static_cast<double>(zeros) * (a.mean * b.mean);
    }
    return static_cast<T>(std::clamp(sum / std::sqrt(a.squares * b.squares), -1.0, 1.0));
  }

  T disjoint_score(const SparseRow& a, const SparseRow& b) const {
    if (metric_ == Metric::euclidean) return from_distance_squared(a.squares + b.squares);
    return static_cast<T>(std::clamp(0 - lean_of(a) * lean_of(b), -1.0, 1.0));
  }

  /// Adds up row i's dot products with the rows from `first` on. Returns how many terms they had.
  Index add_products(Index i, Index first, Workspace& work) const {
    const SparseMatrix<double>& entries = left_.entries();
    double* const sums = work.sums.data();
    Index terms = 0;
    work.columns.clear();
    for (Index e = entries.offsets[i]; e < entries.offsets[i + 1]; ++e) {
      auto [rows, values] = right_.column(entries.columns[e]);
      const Index skipped =
          first == 0 ? 0 : std::lower_bound(rows.begin(), rows.end(), first) - rows.begin();
      rows = rows.subspan(skipped);
      values += skipped;
      const double x = entries.values[e];
      const std::int32_t* const at = rows.data();
      for (Index k = 0, end = std::ssize(rows); k < end; ++k)
        sums[at[k]] = (sums[at[k]] + 0.0) + x * values[k];
      work.columns.push_back({rows, values});
      terms += std::ssize(rows);
    }
    return terms;
  }

  void match_overlapping(Index i, Workspace& work) const {
    constexpr double infinity = std::numeric_limits<double>::infinity();
    work.sums.resize(right_.count(), untouched);
    work.levels.resize(right_.count(), search_.mirrored() ? -infinity : infinity);
    const Index first = is_one_block() ? i + 1 : 0;
    const Index terms = add_products(i, first, work);
    const RowTerms own = left_terms_[i];
    const RowTerms* const others = right_terms_.data();
    double* const sums = work.sums.data();
    const double* const levels = work.levels.data();
    const bool absolute = search_.query.absolute;
    double own_level = level(search_.left_floor(left_.row(i).number));
    Index screened = 0;
    const auto judge = [&](Index j) __attribute__((always_inline)) {
      const double sum = std::exchange(sums[j], untouched);
      screened += is_touched(sum) ? 1 : 0;
      const double near = sum * own.factor * others[j].factor - own.lean * others[j].lean;
      const double most = (absolute ? std::abs(near) : near) + own.offset + others[j].offset;
      if (most < std::min(own_level, levels[j]) || !is_touched(sum)) return;
      own_level = look_closer(i, j, sum, most, work);
    };
    if (terms > right_.count() - first) {
      for (Index j = first, end = right_.count(); j < end; ++j) judge(j);
    } else {
      for (const SparseBlock::Column& column : work.columns) {
        for (const std::int32_t j : column.rows) judge(j);
      }
    }
    work.screened += screened;
  }

  /// Scores a pair whose merit is at most `most`, if that still reaches a floor. Returns the level
  /// of row i.
  double look_closer(Index i, Index j, double sum, double most, Workspace& work) const {
    const Index left = left_.row(i).number;
    const Index right = right_.row(j).number;
    if (search_.mirrored()) work.levels[j] = level(search_.right_floor(right));
    if (!(most < std::min(level(search_.left_floor(left)), work.levels[j]))) {
      ++work.multiplied;
      search_.consider(left, right, overlapping_score(i, j, sum), work.offers);
      search_.submit(work.offers);
    }
    return level(search_.left_floor(left));
  }

  /// The rows of a block by rising key, and then by number.
  template <class Key>
  static std::vector<std::int32_t> sorted_rows(const SparseBlock& block, Key key) {
    std::vector<std::pair<double, std::int32_t>> keyed(block.count());
    for (std::int32_t j = 0; j < block.count(); ++j) keyed[j] = {key(block.row(j)), j};
    std::sort(keyed.begin(), keyed.end());
    std::vector<std::int32_t> order(keyed.size());
    std::transform(keyed.begin(), keyed.end(), order.begin(),
                   [](const auto& row) { return row.second; });
    return order;
  }

  /// Each row of `own` goes through the rows of `others`, from the best score that they would have
  /// with no column in common, until its list turns one down.
  void match_disjoint(const SparseBlock& own, const SparseBlock& others, bool turned,
                      std::vector<Workspace>& workspaces) const {
    const auto key = [&](const SparseRow& row) {
      if (metric_ == Metric::euclidean) return row.squares;
      return search_.query.absolute ? -std::abs(lean_of(row)) : lean_of(row);
    };
    const bool keyed = metric_ == Metric::euclidean || is_centred(metric_);
    const auto rising = keyed ? sorted_rows(others, key) : std::vector<std::int32_t>();
    const auto falling = is_centred(metric_)
                             ? sorted_rows(others, [&](const SparseRow& row) { return -key(row); })
                             : std::vector<std::int32_t>();
    const bool once = is_one_block() && !search_.query.per_row;
    for_each_of(own, [&](Index i, int worker) {
      const SparseRow& a = own.row(i);
      const double lean = lean_of(a);
      const bool by_number = metric_ != Metric::euclidean && lean == 0;
      const auto& order = lean < 0 && !search_.query.absolute ? falling : rising;
      Workspace& work = workspaces[worker];
      for (Index p = by_number && once ? i + 1 : 0; p < others.count(); ++p) {
        const Index j = by_number ? p : order[p];
        const SparseRow& b = others.row(j);
        const T score = disjoint_score(a, b);
        const Offer<T> offer = turned ? search_.right_offer(b.number, a.number, score)
                                      : search_.left_offer(a.number, b.number, score);
        if (offer.leader.merit < search_.leaders.floor_from(offer.list, offer.leader.number))
          return;
        if (is_one_block() && (once ? j <= i : j == i)) continue;
        if (merge_rows(own.entries(), i, others.entries(), j, [](double, double) {}) > 0) continue;
        work.offers.push_back(offer);
        search_.submit(work.offers);
      }
    });
  }

  Search<T>& search_;
  Metric metric_;
  const SparseBlock& left_;
  const SparseBlock& right_;
  std::vector<RowTerms> left_terms_;
  std::vector<RowTerms> right_terms_;
};

template <class T>
Index sparse_block_rows(const Source<T>& source, double density) {
  constexpr double most = std::numeric_limits<std::int32_t>::max();
  if (source.sparse()) return static_cast<Index>(most);
  constexpr double bytes_per_row = 128;
  // A dense matrix in memory has no workspace of its own, and is not to be held again whole.
  const double bytes = source.dense() ? 256e6 : source.workspace() / 2;
  const double entries = density * static_cast<double>(source.width());
  return static_cast<Index>(
      std::clamp(bytes / (bytes_per_row + entries * SparseBlock::bytes_per_entry), 1.0, most));
}

}  // namespace

template <class T>
void search_sparse(Search<T>& search, double density) {
  search.screen = "sparse";
  for_each_block_pair(
      search, sparse_block_rows(search.x, density), sparse_block_rows(search.y, density),
      [&](const Source<T>& source, Range rows, BlockSides sides) {
        return SparseBlock(search, source, rows, sides);
      },
      [&](const SparseBlock& left, const SparseBlock& right) {
        SparseMatch<T>(search, left, right).run();
      });
}

template void search_sparse(Search<float>&, double);
template void search_sparse(Search<double>&, double);

}  // namespace sketchmul
