#include "source/moments.hpp"

#include <cmath>
#include <numeric>

#include "core/compensated_sum.hpp"
#include "kernels/sweeps.hpp"
#include "source/finite.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

// A variance may lose three bits to cancellation before its column is measured again.
constexpr double most_cancellation = 8;
constexpr int most_moment_passes = 8;
// It stands for every square that underflowed.
constexpr double least_square = 0x1p-900;
// A block that is taken down its columns is cut into strips this wide, which stay in cache.
constexpr Index moment_strip = 16;

/// Adds a run of rows, which is short enough to be summed plainly, to the columns from `first` on.
template <class T>
void add_run(MatrixView<const T> rows, Index first, const double* origins, const double* scales,
             const double* roots, bool gaps, ColumnSums& to) {
  ColumnSums run = ColumnSums::zeros(rows.cols);
  const MatrixView<double> totals = run.rows.view();
  add_column_totals<T>(
      rows, origins + first, scales + first,
      {totals.row(0), totals.row(1), totals.row(3), gaps ? totals.row(2) : nullptr}, roots);
  if (!gaps) {
    CompensatedSum weight;
    for (Index i = 0; roots != nullptr && i < rows.rows; ++i) weight.add(roots[i] * roots[i]);
    std::fill_n(totals.row(2), rows.cols,
                roots != nullptr ? weight.value() : static_cast<double>(rows.rows));
  }
  to.merge(run, first);
}

/// Zeros are counted in one go. Their weight cannot be found by subtracting, so with weights they
/// are added one by one where the origin is not zero, which is only in columns that are mostly
/// full.
template <class T>
ColumnSums sum_sparse_columns(const SparseMatrix<T>& matrix, const double* origins,
                              const double* scales, Weighting weighting) {
  struct Column {
    CompensatedSum sum, squares;
    double farthest = 0;
    Index stored = 0, gaps = 0, last_row = -1;
  };
  std::vector<Column> columns(matrix.cols);
  const auto add = [&](Index j, double x, double root, double repeats = 1) {
    const double weighted = root * ((x - origins[j]) * scales[j]);
    columns[j].sum.add(repeats * root * weighted);
    columns[j].squares.add(repeats * weighted * weighted);
    columns[j].farthest = std::max(columns[j].farthest, std::abs(x - origins[j]));
  };
  const bool weighted = !weighting.roots.empty();
  std::vector<Index> moved;
  for (Index j = 0; weighted && j < matrix.cols; ++j) {
    if (origins[j] != 0) moved.push_back(j);
  }
  CompensatedSum weight;
  for (Index i = 0; i < matrix.rows; ++i) {
    const double root = weighted ? weighting.roots[i] : 1;
    if (root == 0) continue;
    weight.add(root * root);
    for (Index e = matrix.offsets[i]; e < matrix.offsets[i + 1]; ++e) {
      Column& column = columns[matrix.columns[e]];
      ++column.stored;
      column.last_row = i;
      if (weighting.gaps && std::isnan(matrix.values[e])) {
        ++column.gaps;
      } else {
        add(matrix.columns[e], matrix.values[e], root);
      }
    }
    for (const Index j : moved) {
      if (columns[j].last_row != i) add(j, 0, root);
    }
  }
  ColumnSums all = ColumnSums::zeros(matrix.cols);
  for (Index j = 0; j < matrix.cols; ++j) {
    const Column& column = columns[j];
    const auto zeros = static_cast<double>(matrix.rows - column.stored);
    if (!weighted && zeros > 0) add(j, 0, 1, zeros);
    all.rows(ColumnSums::sums, j) = column.sum.value();
    all.rows(ColumnSums::squares, j) = column.squares.value();
    all.rows(ColumnSums::weights, j) = weight.value() - static_cast<double>(column.gaps);
    all.rows(ColumnSums::farthest, j) = column.farthest;
  }
  return all;
}

/// Of one column's d.
struct Deviations {
  Deviations(const ColumnSums& totals, Index j)
      : farthest(totals.rows(ColumnSums::farthest, j)), count(totals.rows(ColumnSums::weights, j)) {
    if (count == 0) return;
    mean = totals.rows(ColumnSums::sums, j) / count;
    square = totals.rows(ColumnSums::squares, j) / count;
  }
  double variance() const { return square - mean * mean + least_square; }
  double cancellation() const {
    return variance() > 0 ? square / variance() : std::numeric_limits<double>::infinity();
  }

  double farthest;
  double count;
  double mean = 0;
  double square = 0;
};

/// Moves the origin or the scale of a column that lost digits, and says if it did.
bool adjust(const Deviations& column, double& origin, double& scale) {
  const double size = column.farthest * scale;
  if (column.farthest > 0 && std::isfinite(column.farthest) &&
      (size < 0x1p-100 || size > 0x1p100)) {
    scale = std::ldexp(1.0, -std::clamp(std::ilogb(column.farthest), -1022, 1022));
    return true;
  }
  if (!std::isfinite(column.square) || column.cancellation() <= most_cancellation) return false;
  origin += column.mean / scale;
  return true;
}

/// The roots, scaled exactly so that their squares add up to about 1.
std::vector<double> unit_roots(std::span<const double> roots) {
  std::vector<double> unit(roots.begin(), roots.end());
  if (unit.empty()) return unit;
  const double largest = *std::max_element(unit.begin(), unit.end());
  double total = 0;
  for (const double root : unit) total += (root / largest) * (root / largest);
  const double factor = std::ldexp(1.0, -std::ilogb(largest * std::sqrt(total)));
  for (double& root : unit) root *= factor;
  return unit;
}

/// A few rows that are evenly spaced in weight.
std::vector<Index> spaced_by_weight(std::span<const double> roots) {
  const double total = std::inner_product(roots.begin(), roots.end(), roots.begin(), 0.0);
  std::vector<Index> terms;
  double passed = 0.5;
  for (Index k = 0; k < std::ssize(roots); ++k) {
    passed += rough_centring_terms / total * roots[k] * roots[k];
    if (passed < 1) continue;
    terms.push_back(k);
    passed -= std::floor(passed);
  }
  return terms;
}

template <class T>
ColumnMap<T> centring_by(const Source<T>& source, const std::vector<Index>& terms) {
  Tile<T> rows(std::ssize(terms), source.width());
  source.gather(terms, rows.view());
  ColumnMap<T> map(source.width());
  shift_to_mean<T>(map, rows.view());
  return map;
}

}  // namespace

template <class T>
void shift_to_mean(ColumnMap<T>& map, ConstView<T> rows) {
  if (rows.empty()) return;
  std::vector<double> first(rows.cols);
  for (Index j = 0; j < rows.cols; ++j) {
    Index i = 0;
    while (i < rows.rows && std::isnan(rows(i, j))) ++i;
    first[j] = i < rows.rows ? rows(i, j) : 0;
  }
  const double share = 1 / static_cast<double>(rows.rows);
  const std::vector<double> scale(rows.cols, share);
  Matrix<double> totals = Matrix<double>::zeros(4, rows.cols);
  add_column_totals<T>(rows, first.data(), scale.data(),
                       {&totals(0, 0), &totals(1, 0), &totals(2, 0), &totals(3, 0)});
  for (Index j = 0; j < rows.cols; ++j) {
    map.shift()[j] =
        static_cast<T>(first[j] + totals(0, j) / (share * std::max(totals(3, j), 1.0)));
  }
}

template <class T>
ColumnMap<T> rough_centring(const Source<T>& source) {
  return centring_by(source, evenly_spaced(source.terms(), rough_centring_terms));
}

void ColumnSums::merge(const ColumnSums& other, Index first) {
  const Index width = other.rows.cols();
  for (const Index row : {sums, squares, weights}) {
    double* const highs = &rows(row, first);
    double* const lows = &rows(4 + row, first);
    const double* const more = &other.rows(row, 0);
    const double* const more_lows = &other.rows(4 + row, 0);
#pragma omp simd
    for (Index j = 0; j < width; ++j) {
      // Kahan's sum.
      const double part = more[j] + (lows[j] + more_lows[j]);
      const double sum = highs[j] + part;
      lows[j] = part - (sum - highs[j]);
      highs[j] = sum;
    }
  }
  for (Index j = 0; j < width; ++j) {
    rows(farthest, first + j) = std::max(rows(farthest, first + j), other.rows(farthest, j));
  }
}

template <class T>
ColumnSums sum_columns(Context& context, const Source<T>& source, const double* origins,
                       const double* scales, Weighting weighting) {
  if (source.sparse()) return sum_sparse_columns(*source.sparse(), origins, scales, weighting);
  const Range all{0, source.width() > 0 ? source.terms() : 0};
  // A block that has to be converted stays in cache.
  const Index block = source.dense()
                          ? std::max<Index>(terms_per_block<T>(source.width(), Index{8} << 20U),
                                            65536 / std::max<Index>(source.width(), 1))
                          : terms_per_block<T>(source.width());
  std::vector<Tile<T>> scratch(context.threads());
  ColumnSums total = ColumnSums::zeros(source.width());
  reduce_in_order(
      context, all.pieces(block), [] { return ColumnSums(); },
      [&](Index task, ColumnSums& part, int worker) {
        const Range own = all.piece(task, block);
        const MatrixView<const T> rows = source.read(own, scratch[worker]);
        const bool by_rows = sums_along_rows(rows);
        const Index width = by_rows ? rows.cols : moment_strip;
        const Index height = by_rows ? totals_row_run : totals_column_run;
        part = ColumnSums::zeros(rows.cols);
        for (Index j = 0; j < rows.cols; j += width) {
          for (Index i = 0; i < rows.rows; i += height) {
            add_run(
                rows.block(i, j, std::min(height, rows.rows - i), std::min(width, rows.cols - j)),
                j, origins, scales,
                weighting.roots.empty() ? nullptr : &weighting.roots[own.first + i], weighting.gaps,
                part);
          }
        }
      },
      [&](Index /*task*/, const ColumnSums& part) { total.merge(part); });
  return total;
}

ColumnMoments settle_moments(
    std::vector<double> origins,
    const std::function<ColumnSums(const std::vector<double>&, const std::vector<double>&)>& sum) {
  const Index width = std::ssize(origins);
  std::vector<double> scales(width, 1);
  ColumnMoments found;
  ColumnSums totals;
  for (bool again = true; again;) {
    totals = sum(origins, scales);
    again = false;
    if (++found.passes == most_moment_passes) break;
    for (Index j = 0; j < width; ++j) again |= adjust({totals, j}, origins[j], scales[j]);
  }
  double cancellation = 1;
  for (Index j = 0; j < width; ++j) {
    const Deviations column(totals, j);
    const bool fits = column.farthest < std::numeric_limits<double>::max() / 4;
    if (!(fits && std::isfinite(column.square)) && !found.not_finite) found.not_finite = j;
    const double rest = column.mean / scales[j];
    const double mean = origins[j] + rest;
    const double variance = column.farthest == 0 ? 0 : std::abs(column.variance());
    const double deviation = std::sqrt(variance) / scales[j];
    // Knuth's two-sum gives exactly what rounding took from the mean.
    const double moved = mean - origins[j];
    found.means.push_back(mean);
    found.corrections.push_back((origins[j] - (mean - moved)) + (rest - moved));
    found.deviations.push_back(deviation);
    found.farthest.push_back(column.farthest);
    found.counts.push_back(column.count);
    if (variance > 0 && (variance < 0x1p-800 || deviation < 0x1p-960)) found.faint = j;
    cancellation = std::max(cancellation, column.cancellation());
  }
  // Each sum errs by `unit` times the sum of its terms' magnitudes. So the variance errs by at most
  // 3·unit·Σd², and its root by half of that share.
  constexpr double unit = measuring_depth * std::numeric_limits<double>::epsilon() / 2;
  found.error = 2 * unit * cancellation;
  return found;
}

RowMap ColumnMoments::centring(Range columns, bool standardises) const {
  RowMap map;
  for (Index j = columns.first; j < columns.end(); ++j) {
    map.means.push_back(means[j]);
    map.corrections.push_back(corrections[j]);
    if (standardises) map.scales.push_back(deviations[j] > 0 ? 1 / deviations[j] : 0);
    if (std::abs(means[j]) > deviations[j]) map.full.push_back(j - columns.first);
  }
  return map;
}

RowMap ColumnMoments::centring(std::span<const double> roots) const {
  RowMap map = centring(Range{0, std::ssize(means)});
  map.roots = roots;
  return map;
}

template <class T>
ColumnMoments column_moments(Context& context, const Source<T>& source, Weighting weighting) {
  context.stage("measuring columns");
  const std::vector<double> roots = unit_roots(weighting.roots);
  std::vector<double> start(source.width());
  if (!source.sparse()) {
    ColumnMap<T> map =
        roots.empty() ? rough_centring(source) : centring_by(source, spaced_by_weight(roots));
    std::copy_n(map.shift(), source.width(), start.begin());
  }
  ColumnMoments found = settle_moments(start, [&](const auto& origins, const auto& scales) {
    return sum_columns(context, source, origins.data(), scales.data(), {roots, weighting.gaps});
  });
  if (found.not_finite) {
    require_finite(context, source, weighting.gaps);
    refuse_spread(source.name(), *found.not_finite, "large");
  }
  return found;
}

SKETCHMUL_INSTANTIATE(shift_to_mean);
SKETCHMUL_INSTANTIATE(rough_centring);
SKETCHMUL_INSTANTIATE(sum_columns);
SKETCHMUL_INSTANTIATE(column_moments);

}  // namespace sketchmul
