#include "statistics/shared_sums.hpp"

#include <array>
#include <cmath>

#include "engine/multiply.hpp"
#include "kernels/sparse_rows.hpp"
#include "kernels/sweeps.hpp"
#include "source/moments.hpp"
#include "source/slabs.hpp"

namespace sketchmul {
namespace {

// A task takes this many columns. Their z, z² and presence, for a slab, stay in the second cache.
constexpr Index strip_columns = 16;
constexpr Index kinds_of_sum = 3;

/// Each strip keeps its sums together: every Σz, then every Σz², then every count.
struct StripLayout {
  Index first;  ///< Of a column's Σz.
  Index step;   ///< From there to its other sums.
};

StripLayout place_of(Index column, Index width) {
  const Range strip = Range{0, width}.piece(column / strip_columns, strip_columns);
  return {kinds_of_sum * strip.first + column % strip_columns, strip.count};
}

/// The rows of a strip lie too far apart for the processor to fetch them ahead by itself.
void prefetch_below(MatrixView<const double> slab, Index row, Range strip) {
  constexpr Index ahead = 12;
  if (row + ahead >= slab.rows) return;
  const double* const first = slab.row(row + ahead) + strip.first;
  __builtin_prefetch(first);
  __builtin_prefetch(first + strip.count / 2);
  __builtin_prefetch(first + strip.count - 1);
}

}  // namespace

struct SharedSums::Slab {
  explicit Slab(const Source<double>& source)
      : reader(source),
        z(std::min(source.terms(), slab_rows), source.width()),
        lists(ceil_div(source.width(), strip_columns)) {}

  SlabReader<double> reader;
  MatrixView<const double> values;
  Tile<double> z;
  /// For each strip, a row of ones for each column's list.
  std::vector<SparseMatrix<double>> lists;
};

SharedSums::SharedSums(Context& context, Tables tables)
    : rows_(tables.front()->terms()),
      additions_(additions_by_slabs(rows_)),
      products_(Matrix<double>::zeros(tables.front()->width(), tables.back()->width())) {
  for (const Source<double>* table : tables) {
    Side& side = sides_.emplace_back();
    const ColumnMoments moments = column_moments(context, *table, {.gaps = true});
    for (Index j = 0; j < table->width(); ++j) {
      const auto count = static_cast<Index>(moments.counts[j]);
      side.columns.push_back({count, moments.means[j], exponent_for(moments.farthest[j]),
                              count > 0 && moments.farthest[j] == 0});
      side.slots.push_back(count < rows_ ? side.slot_count++ : 0);
    }
  }
  for (std::size_t s = 0; s < sides_.size(); ++s) {
    sides_[s].sums = Matrix<double>::zeros(sides_[sides_.size() - 1 - s].slot_count,
                                           kinds_of_sum * tables[s]->width());
  }
  if (products_.size() > 0) add_rows(context, tables);
}

void SharedSums::add_rows(Context& context, Tables tables) {
  const Index height = products_.rows();
  const Index width = products_.cols();
  // Summing each slab apart takes a second result, which only rows that outnumber it are worth.
  const bool apart = rows_ > std::max(slab_rows, 2 * std::min(height, width));
  if (!apart) additions_ = std::max(additions_, rows_);
  Matrix<double> part = apart ? Matrix<double>::zeros(height, width) : Matrix<double>();
  std::vector<Slab> slabs;
  for (const Source<double>* table : tables) slabs.emplace_back(*table);

  const Range all{0, rows_};
  for (Index number = 0; number < all.pieces(slab_rows); ++number) {
    const Range rows = all.piece(number, slab_rows);
    const auto done = static_cast<double>(rows.first) / static_cast<double>(rows_);
    context.stage("multiplying", done, done);
    for (std::size_t s = 0; s < slabs.size(); ++s) {
      slabs[s].values = slabs[s].reader.read(context, rows);
      prepare(context, sides_[s], slabs[s]);
    }
    for (std::size_t s = 0, other = slabs.size() - 1; s < slabs.size(); ++s, --other) {
      add_listed(context, slabs[s], slabs[other], sides_[other], sides_[s]);
    }
    const PanelLoader<double> feed{
        {rows.count, height, width, slabs.size() == 1},
        {},
        {slabs.front().z.top(rows.count), slabs.back().z.top(rows.count)}};
    multiply(context, feed, (apart ? part : products_).view(), {1, apart ? 0.0 : 1.0});
    if (apart) add_to<double>(products_.view(), part.view());
  }
}

/// Fills in Z and the lists.
void SharedSums::prepare(Context& context, const Side& side, Slab& slab) const {
  const MatrixView<const double> values = slab.values;
  context.for_each(std::ssize(slab.lists), [&](Index task, int /*worker*/) {
    const Range strip = Range{0, values.cols}.piece(task, strip_columns);
    std::array<double, strip_columns> centres{};
    std::array<double, strip_columns> scales{};
    for (Index j = 0; j < strip.count; ++j) {
      centres[j] = side.columns[strip.first + j].centre;
      scales[j] = std::ldexp(1.0, side.columns[strip.first + j].exponent);
    }
    // A bit for each column. Going down the slab again would miss the cache at every row.
    std::array<unsigned, slab_rows> gaps{};
    for (Index k = 0; k < values.rows; ++k) {
      prefetch_below(values, k, strip);
      prefetch_below(slab.z.view(), k, strip);
      const double* const from = values.row(k) + strip.first;
      for (Index j = strip.count - 1; j >= 0; --j)
        gaps[k] = 2 * gaps[k] + (std::isnan(from[j]) ? 1 : 0);
      double* const to = slab.z.row(k) + strip.first;
#pragma omp simd
      for (Index j = 0; j < strip.count; ++j) {
        const double z = (from[j] - centres[j]) * scales[j];
        to[j] = std::isnan(z) ? 0.0 : z;
      }
    }
    SparseMatrix<double>& lists = slab.lists[task];
    lists.offsets.assign(1, 0);
    lists.columns.clear();
    for (Index j = strip.first; j < strip.end(); ++j) {
      const bool of_gaps = lists_gaps(side.columns[j]);
      const unsigned bit = 1U << static_cast<unsigned>(j - strip.first);
      const Index rows = side.slots[j] != 0 ? values.rows : 0;
      for (Index k = 0; k < rows; ++k) {
        if (((gaps[k] & bit) != 0) == of_gaps) lists.columns.push_back(k);
      }
      lists.offsets.push_back(std::ssize(lists.columns));
    }
    lists.values.assign(lists.columns.size(), 1);
  });
}

/// Adds a side's slab to its sums, over all the rows and over each of the other side's lists.
void SharedSums::add_listed(Context& context, const Slab& slab, const Slab& lists,
                            const Side& other, Side& side) {
  const MatrixView<const double> values = slab.values;
  std::vector<Tile<double>> tiles(context.threads());
  context.for_each(std::ssize(slab.lists), [&](Index task, int worker) {
    const Range strip = Range{0, values.cols}.piece(task, strip_columns);
    const Index width = kinds_of_sum * strip.count;
    tiles[worker].reserve(values.rows, width);
    const MatrixView<double> terms = tiles[worker].top(values.rows);
    for (Index k = 0; k < values.rows; ++k) {
      prefetch_below(values, k, strip);
      prefetch_below(slab.z.view(), k, strip);
      const double* const from = values.row(k) + strip.first;
      const double* const z = slab.z.row(k) + strip.first;
      double* const to = terms.row(k);
#pragma omp simd
      for (Index j = 0; j < strip.count; ++j) {
        to[j] = z[j];
        to[strip.count + j] = z[j] * z[j];
        to[2 * strip.count + j] = std::isnan(from[j]) ? 0.0 : 1.0;
      }
    }
    std::array<double, kinds_of_sum * strip_columns> part{};
    const auto move_part_to = [&](Index slot) {
      double* const sums = &side.sums(slot, kinds_of_sum * strip.first);
#pragma omp simd
      for (Index j = 0; j < width; ++j) sums[j] += part[j];
      part.fill(0);
    };
    add_column_sums<double>(part.data(), terms);
    move_part_to(0);
    for (Index j = 0; j < std::ssize(other.slots); ++j) {
      const Index ahead = other.slots[std::min(j + 4, std::ssize(other.slots) - 1)];
      for (Index k = 0; k < width; k += Tile<double>::line)
        __builtin_prefetch(&side.sums(ahead, kinds_of_sum * strip.first + k), 1);
      const SparseMatrix<double>& list = lists.lists[j / strip_columns];
      const Index first = list.offsets[j % strip_columns];
      const Range entries{first, list.offsets[j % strip_columns + 1] - first};
      if (entries.count == 0) continue;
      add_sparse_times_dense<double>(part.data(), list, entries, terms);
      move_part_to(other.slots[j]);
    }
  });
}

/// Of column i of a side, over the rows that column j of the other has too.
Moments SharedSums::moments(const Side& side, Index i, const Side& other, Index j,
                            double& count) const {
  const auto [first, step] = place_of(i, std::ssize(side.columns));
  const Index slot = other.slots[j];
  const bool from_all = lists_gaps(other.columns[j]);
  const double* const added = &side.sums(from_all ? 0 : slot, first);
  const auto shared = [&, step = step, first = first](Index kind) {
    return added[kind * step] - (from_all && slot != 0 ? side.sums(slot, first + kind * step) : 0);
  };
  count = shared(2);
  return {shared(0),
          shared(1),
          added[2 * step],
          added[step],
          side.columns[i].exponent,
          side.columns[i].constant};
}

PairSums SharedSums::of(Index i, Index j) const {
  PairSums sums{.products = products_(i, j)};
  sums.x = moments(sides_.front(), i, sides_.back(), j, sums.count);
  sums.y = moments(sides_.back(), j, sides_.front(), i, sums.count);
  return sums;
}

}  // namespace sketchmul
