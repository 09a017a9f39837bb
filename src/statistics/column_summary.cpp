#include "statistics/column_summary.hpp"

#include <fmt/format.h>

#include <cmath>

#include "kernels/load.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/reduce.hpp"
#include "source/widened_source.hpp"
#include "statistics/entry.hpp"

namespace sketchmul {
namespace {

/// Running totals of the values that each column has.
struct Extents {
  explicit Extents(Index width)
      : counts(width),
        sums(width),
        lowest(width, std::numeric_limits<double>::infinity()),
        highest(width, -std::numeric_limits<double>::infinity()) {}

  /// The sums are of share·x, which cannot overflow.
  void add(const double* row, double share) {
#pragma omp simd
    for (std::size_t j = 0; j < counts.size(); ++j) {
      const double x = row[j];
      const double part = share * x;
      const double low = lowest[j];
      const double high = highest[j];
      counts[j] += std::isnan(x) ? 0.0 : 1.0;
      sums[j] += std::isnan(x) ? 0.0 : part;
      lowest[j] = x < low ? x : low;
      highest[j] = x > high ? x : high;
    }
  }

  void merge(const Extents& other) {
    for (std::size_t j = 0; j < counts.size(); ++j) {
      counts[j] += other.counts[j];
      sums[j] += other.sums[j];
      lowest[j] = std::min(lowest[j], other.lowest[j]);
      highest[j] = std::max(highest[j], other.highest[j]);
    }
  }

  std::vector<double> counts;
  std::vector<double> sums;
  std::vector<double> lowest;
  std::vector<double> highest;
};

Extents extents_of(Context& context, const Source<double>& source, double share) {
  const Range all{0, source.terms()};
  const Index block = terms_per_block<double>(source.width(), Index{256} << 10U);
  std::vector<Tile<double>> scratch(context.threads());
  std::vector<Tile<double>> tiles(context.threads());
  Extents total(source.width());
  context.stage("measuring columns");
  reduce_in_order(
      context, all.pieces(block), [] { return Extents(0); },
      [&](Index task, Extents& part, int worker) {
        MatrixView<const double> rows = source.read(all.piece(task, block), scratch[worker]);
        if (rows.col_stride != 1) {
          tiles[worker].reserve(rows.rows, rows.cols);
          load<double>(rows, tiles[worker].top(rows.rows));
          rows = tiles[worker].top(rows.rows);
        }
        part = Extents(rows.cols);
        for (Index i = 0; i < rows.rows; ++i) part.add(rows.row(i), share);
      },
      [&](Index /*task*/, const Extents& part) { total.merge(part); });
  return total;
}

}  // namespace

void refuse_infinities(Context& context, const Source<double>& source) {
  const auto fill_gaps = [](Index /*row*/, std::span<double> values) {
    std::replace_if(
        values.begin(), values.end(), [](double x) { return std::isnan(x); }, 0);
  };
  require_finite(context, WidenedSource<double>(source, fill_gaps));
}

std::vector<ColumnSummary> summarise_columns(Context& context, const Source<double>& source) {
  std::vector<ColumnSummary> columns(source.width());
  if (columns.empty()) return columns;
  const double share = 1 / static_cast<double>(source.terms() + 1);
  const Extents extents = extents_of(context, source, share);
  for (Index j = 0; j < source.width(); ++j) {
    if (extents.counts[j] == 0) continue;
    const double range = extents.highest[j] - extents.lowest[j];
    if (!std::isfinite(range)) {
      refuse_infinities(context, source);
      throw DataError(fmt::format("the spread of column {} of {} is too large; rescale it", j,
                                  source.name().matrix));
    }
    const double mean = extents.sums[j] / (share * extents.counts[j]);
    columns[j] = {static_cast<Index>(extents.counts[j]),
                  std::clamp(mean, extents.lowest[j], extents.highest[j]), exponent_for(range),
                  range == 0};
  }
  return columns;
}

}  // namespace sketchmul
