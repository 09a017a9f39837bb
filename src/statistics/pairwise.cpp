#include "statistics/pairwise.hpp"

#include <cmath>

#include "engine/multiply.hpp"
#include "statistics/direct_sums.hpp"

namespace sketchmul {
namespace {

// Their sums take about 200 MB.
constexpr Index most_pairs_at_once = Index{1} << 20U;

/// The entries as they are found, each row by one thread at a time.
class EntryWriter {
 public:
  EntryWriter(MatrixView<double> values, bool symmetric, bool correlation)
      : values_(values),
        symmetric_(symmetric),
        correlation_(correlation),
        errors_(values.rows),
        relative_(values.rows) {}

  void write(ColumnPair pair, const Entry& entry) {
    const bool diagonal = symmetric_ && pair.x == pair.y;
    const bool is_one = diagonal && correlation_ && !std::isnan(entry.value);
    values_(pair.x, pair.y) = is_one ? 1 : entry.value;
    relative_[pair.x] = std::max(relative_[pair.x], entry.relative);
    // An entry above the diagonal stands for two.
    if (!is_one) errors_[pair.x].add(symmetric_ && !diagonal ? 1.5 * entry.error : entry.error);
  }

  double error() const { return ScaledNorm::of(errors_); }
  double relative() const { return relative_.empty() ? 0 : std::ranges::max(relative_); }

 private:
  MatrixView<double> values_;
  bool symmetric_;
  bool correlation_;
  std::vector<ScaledNorm> errors_;
  std::vector<double> relative_;
};

/// Writes every entry that the shared sums resolve, and returns the other pairs.
std::vector<ColumnPair> write_resolved(Context& context, const SharedSums& sums,
                                       const ProductShape& shape, const Statistic& statistic,
                                       EntryWriter& writer) {
  std::vector<std::vector<ColumnPair>> of_row(shape.rows);
  context.stage("finishing");
  for_each_row(context, shape.rows, shape.cols, [&](Index i) {
    for (Index j = shape.symmetric ? i : 0; j < shape.cols; ++j) {
      const Entry entry = entry_of(sums.of(i, j), statistic, sums.additions());
      if (entry.cancelled) {
        of_row[i].push_back({i, j});
      } else {
        writer.write({i, j}, entry);
      }
    }
  });
  std::vector<ColumnPair> cancelled;
  for (const auto& pairs : of_row) cancelled.insert(cancelled.end(), pairs.begin(), pairs.end());
  return cancelled;
}

std::vector<Index> constant_among(const std::vector<ColumnSummary>& columns) {
  std::vector<Index> constant;
  for (Index j = 0; j < std::ssize(columns); ++j) {
    if (columns[j].constant) constant.push_back(j);
  }
  return constant;
}

}  // namespace

Entries pairwise_statistic(Context& context, Tables tables, const Statistic& statistic) {
  const ProductShape shape{tables.front()->terms(), tables.front()->width(), tables.back()->width(),
                           tables.size() == 1};
  SharedSums sums(context, tables);
  Entries entries{.passes = 2};
  EntryWriter writer(sums.products().view(), shape.symmetric, statistic.correlation);
  const std::vector<ColumnPair> cancelled = write_resolved(context, sums, shape, statistic, writer);

  const Range all{0, std::ssize(cancelled)};
  for (Index number = 0; number < all.pieces(most_pairs_at_once); ++number) {
    const Range some = all.piece(number, most_pairs_at_once);
    const auto pairs = std::span(cancelled).subspan(some.first, some.count);
    const std::vector<PairSums> again = direct_sums(context, tables, pairs);
    for (Index p = 0; p < some.count; ++p) {
      writer.write(pairs[p], entry_of(again[p], statistic, additions_by_slabs(shape.terms)));
    }
    entries.passes += 2;
  }

  entries.error = writer.error();
  entries.relative = writer.relative();
  entries.values = std::move(sums.products());
  if (shape.symmetric) mirror_and_measure(context, entries.values.view(), true);
  entries.constant_columns.resize(tables.size());
  for (std::size_t s = 0; statistic.correlation && s < tables.size(); ++s) {
    entries.constant_columns[s] = constant_among(sums.columns(s));
  }
  return entries;
}

}  // namespace sketchmul
