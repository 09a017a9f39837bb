#include <fmt/format.h>

#include <array>
#include <atomic>
#include <cmath>
#include <utility>

#include "product/compute.hpp"
#include "source/finite.hpp"
#include "source/slabs.hpp"
#include "statistics/ranks.hpp"
#include "statistics/table.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

using Row = std::int32_t;

/// The columns of a table, one in each row.
Matrix<double> columns_of(Context& context, const Source<double>& table) {
  if (table.terms() >= std::numeric_limits<Row>::max()) {
    throw ShapeError(fmt::format("{} has too many rows to be ranked", table.name().matrix));
  }
  Matrix<double> columns(table.width(), table.terms());
  if (columns.size() == 0) return columns;
  context.stage("reading");
  load_columns(context, table, {0, table.terms()}, columns.view());
  return columns;
}

Matrix<double> ranks_of(Context& context, const Source<double>& table) {
  Matrix<double> ranks = columns_of(context, table);
  std::vector<Ranker> rankers(context.threads());
  std::atomic<bool> finite = true;
  context.stage("ranking");
  context.for_each(ranks.rows(), [&](Index j, int worker) {
    const std::span<double> column(ranks.view().row(j), ranks.cols());
    if (!rankers[worker].rank(column)) finite = false;
  });
  if (!finite) require_finite(context, table, true);
  return ranks;
}

/// The ranks of an array of bytes, which are looked up as they are read.
class ByteRanks final : public Source<double> {
 public:
  ByteRanks(Context& context, const AnyView& array, SourceName name)
      : Source(array.rows, array.cols, std::move(name)),
        type_(array.type),
        bytes_{static_cast<const std::uint8_t*>(array.data), array.rows, array.cols,
               array.row_stride, array.col_stride},
        ranks_(Matrix<double>::zeros(256, array.cols)) {
    constexpr Index line = Tile<std::uint8_t>::line;
    const Range all{0, array.cols};
    context.stage("ranking");
    context.for_each(all.pieces(line), [&](Index task, int /*worker*/) {
      const Range strip = all.piece(task, line);
      for (Index k = 0; k < terms(); ++k) {
        for (Index j = strip.first; j < strip.end(); ++j) ranks_(place(k, j), j) += 1;
      }
      for (Index j = strip.first; j < strip.end(); ++j) {
        double below = 0;
        for (Index i = 0; i < ranks_.rows(); ++i) {
          const double ties = ranks_(i, j);
          ranks_(i, j) = below + (ties + 1) / 2;
          below += ties;
        }
      }
    });
  }

  MatrixView<const double> read(Range terms, Tile<double>& scratch) const override {
    scratch.reserve(terms.count, width());
    for (Index i = 0; i < terms.count; ++i) look_up(terms.first + i, scratch.row(i));
    return scratch.top(terms.count);
  }

  void gather(std::span<const Index> terms, MatrixView<double> to) const override {
    for (Index i = 0; i < std::ssize(terms); ++i) look_up(terms[i], to.row(i));
  }

 private:
  /// Of an entry among the values of its type, in ascending order.
  Index place(Index k, Index j) const {
    if (type_ == ElementType::boolean) return bytes_(k, j) != 0 ? 1 : 0;
    return bytes_(k, j) ^ (type_ == ElementType::int8 ? 0x80 : 0);
  }

  void look_up(Index k, double* row) const {
    for (Index j = 0; j < width(); ++j) row[j] = ranks_(place(k, j), j);
  }

  ElementType type_;
  MatrixView<const std::uint8_t> bytes_;
  Matrix<double> ranks_;  // Of each value in each column.
};

/// A column as groups of equal values, numbered in ascending order. The gaps are one more group.
struct TieGroups {
  TieGroups() = default;
  explicit TieGroups(std::span<const double> ranks) : group_of_row(ranks.size()) {
    // An average rank marks a place within its own group, so it tells the groups apart.
    const auto place = [](double rank) { return static_cast<std::size_t>(rank - 0.5); };
    std::vector<Row> at_place(ranks.size());
    for (const double rank : ranks) {
      if (!std::isnan(rank)) ++at_place[place(rank)];
    }
    for (Row& entry : at_place) {
      if (entry > 0) sizes.push_back(std::exchange(entry, static_cast<Row>(sizes.size())));
    }
    for (std::size_t k = 0; k < ranks.size(); ++k) {
      const bool gap = std::isnan(ranks[k]);
      group_of_row[k] = gap ? static_cast<Row>(sizes.size()) : at_place[place(ranks[k])];
      if (gap) gaps.push_back(static_cast<Row>(k));
    }
  }

  std::vector<Row> group_of_row;
  std::vector<Row> sizes;  ///< Of the groups of values.
  std::vector<Row> gaps;
};

/// The ranks of one column among the rows that another has too. No sorting is needed again: the
/// other's gaps only shrink the groups.
class SharedRanks {
 public:
  void find(const TieGroups& column, const TieGroups& other) {
    const std::size_t groups = column.sizes.size();
    sizes_.assign(column.sizes.begin(), column.sizes.end());
    sizes_.push_back(0);
    for (const Row k : other.gaps) --sizes_[column.group_of_row[k]];
    const Index shared_gaps = -sizes_.back();
    count = std::ssize(column.group_of_row) - std::ssize(column.gaps) - std::ssize(other.gaps) +
            shared_gaps;
    of_group.resize(groups + 1);
    Index start = -count;
    for (std::size_t g = 0; g < groups; ++g) {
      of_group[g] = static_cast<double>(start + sizes_[g]);
      start += Index{2} * sizes_[g];
    }
    of_group.back() = 0;
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(8)
    for (std::size_t g = 0; g < groups; ++g) sum += sizes_[g] * of_group[g] * of_group[g];
    squares = sum;
  }

  Moments moments() const {
    return {0, squares, static_cast<double>(count), squares, 0, squares == 0};
  }

  std::vector<double> of_group;  ///< Doubled and centred, so whole numbers; 0 for the gaps.
  Index count = 0;
  double squares = 0;

 private:
  std::vector<Row> sizes_;
};

PairSums shared_rank_sums(const TieGroups& x, const TieGroups& y,
                          std::array<SharedRanks, 2>& ranks) {
  ranks[0].find(x, y);
  ranks[1].find(y, x);
  const double* const of_x = ranks[0].of_group.data();
  const double* const of_y = ranks[1].of_group.data();
  const auto product = [&](std::size_t k) {
    return of_x[x.group_of_row[k]] * of_y[y.group_of_row[k]];
  };
  const std::size_t rows = x.group_of_row.size();
  double even = rows % 2 == 1 ? product(rows - 1) : 0;
  double odd = 0;
  for (std::size_t k = 1; k < rows; k += 2) {
    even += product(k - 1);
    odd += product(k);
  }
  return {static_cast<double>(ranks[0].count), even + odd, ranks[0].moments(), ranks[1].moments()};
}

std::vector<TieGroups> tie_groups(Context& context, const Source<double>& ranks) {
  const Matrix<double> copy = ranks.dense() ? Matrix<double>() : columns_of(context, ranks);
  const MatrixView<const double> columns =
      ranks.dense() ? ranks.dense()->transposed() : copy.view();
  std::vector<TieGroups> groups(columns.rows);
  for_each_row(context, columns.rows, columns.cols,
               [&](Index j) { groups[j] = TieGroups(std::span(columns.row(j), columns.cols)); });
  return groups;
}

/// Replaces the entries of the pairs whose gaps differ, for which whole columns' ranks do not do.
void rank_pairs_again(Context& context, Tables ranks, const Statistic& statistic,
                      Entries& entries) {
  const bool symmetric = ranks.size() == 1;
  std::vector<std::vector<TieGroups>> groups;
  for (const Source<double>* side : ranks) groups.push_back(tie_groups(context, *side));
  const Index rows = ranks.front()->terms();
  const Index width = entries.values.cols();
  const Range all{0, entries.values.size()};
  constexpr Index rows_per_task = Index{1} << 22U;  // A choice; a pair counts for 64 more.
  const Index per_task = ceil_div(rows_per_task, rows + 64);
  std::vector<ScaledNorm> errors(all.pieces(per_task));
  context.stage("ranking pairs");
  context.for_each(all.pieces(per_task), [&](Index task, int /*worker*/) {
    const Range pairs = all.piece(task, per_task);
    std::array<SharedRanks, 2> workspace;
    for (Index p = pairs.first; p < pairs.end(); ++p) {
      const auto [i, j] = std::pair(p / width, p % width);
      const TieGroups& x = groups.front()[i];
      const TieGroups& y = groups.back()[j];
      if ((symmetric && j <= i) || x.gaps == y.gaps) continue;
      const Entry entry = entry_of(shared_rank_sums(x, y, workspace), statistic, rows);
      entries.values(i, j) = entry.value;
      errors[task].add(entry.error);
      if (!symmetric) continue;
      entries.values(j, i) = entry.value;
      errors[task].add(entry.error);
    }
  });
  entries.error = std::hypot(entries.error, ScaledNorm::of(errors));
  entries.relative = std::max(entries.relative, ScaledNorm::of(errors));
}

bool has_gaps(const Matrix<double>& ranks) {
  return std::any_of(ranks.data(), ranks.data() + ranks.size(),
                     [](double rank) { return std::isnan(rank); });
}

/// Without gaps, ranks are correlated as any numbers are.
Entries correlation_of_ranks(Context& context, Tables ranks) {
  Problem<double> problem{.unit_diagonal = ranks.size() == 1,
                          .factor = 1 / static_cast<double>(ranks.front()->terms())};
  for (const Source<double>* side : ranks) problem.sides.push_back({side});
  Call call{context, {}};
  standardise(call, problem);
  Matrix<double> values(ranks.front()->width(), ranks.back()->width());
  const ErrorBound bound = solve(call, problem, values.view(), Risk(Options().delta)).bound;
  return {std::move(values), bound.frobenius, problem.constant_columns, 1, bound.entry};
}

}  // namespace

Entries spearman_correlation(Context& context, Tables tables, Index min_periods) {
  std::vector<Matrix<double>> ranks;
  std::vector<std::unique_ptr<Source<double>>> sources;
  std::vector<const Source<double>*> ranked;
  for (const Source<double>* table : tables) {
    if (const auto array = table->array(); array && size_of(array->type) == 1) {
      sources.push_back(std::make_unique<ByteRanks>(context, *array, table->name()));
    } else {
      ranks.push_back(ranks_of(context, *table));
      sources.push_back(make_source<double>(ranks.back().view().transposed(), table->name()));
    }
    ranked.push_back(sources.back().get());
  }
  const bool gaps = std::any_of(ranks.begin(), ranks.end(), has_gaps);
  if (!gaps && tables.front()->terms() >= std::max<Index>(min_periods, 2))
    return correlation_of_ranks(context, ranked);
  const Statistic statistic{.min_periods = min_periods};
  Entries entries = pairwise_statistic(context, ranked, statistic);
  if (gaps) rank_pairs_again(context, ranked, statistic, entries);
  entries.passes = 1;
  return entries;
}

}  // namespace sketchmul
