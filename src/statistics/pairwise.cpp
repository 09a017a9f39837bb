// The sums over the rows that each two columns share. With Z the centred values and 0 in the gaps,
// and M the 0/1 matrix of present values, those are ZᵀZ, ZᵀM, (Z∘Z)ᵀM and MᵀM. Only the first is
// dense work: a column of M is either sparse or all ones less something sparse.
#include <array>
#include <bit>

#include "engine/multiply.hpp"
#include "kernels/sparse_rows.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/weigh.hpp"
#include "source/moments.hpp"
#include "source/slabs.hpp"
#include "statistics/table.hpp"

namespace sketchmul {
namespace {

// These sizes are choices. So many rows are read at a time. Their sums are made apart, and then
// added to the totals.
constexpr Index slab_rows = 1024;
// A task takes this many columns. Their z, z² and presence, for a slab, stay in the second cache.
constexpr Index strip_columns = 16;
constexpr Index kinds_of_sum = 3;
// Of those that are taken again. Their sums take about 200 MB.
constexpr Index most_pairs_at_once = Index{1} << 20U;

/// The most additions that a number goes through, if this many rows are summed by slabs.
Index additions_by_slabs(Index rows) {
  return std::min(rows, slab_rows) + ceil_div(rows, slab_rows);
}

template <class Visit>
void for_each_slab(Context& context, std::string_view stage, Index rows, Visit visit) {
  for (Index first = 0; first < rows; first += slab_rows) {
    const double done = static_cast<double>(first) / static_cast<double>(rows);
    context.stage(stage, done, done);
    visit(Range{first, std::min(slab_rows, rows - first)});
  }
}

/// One table's z = (x − centre)·2^exponent, which is at most about 1, and its sums over lists of
/// rows. List 0 has every row. A column with gaps has its own: of those gaps, or else of its
/// present rows if they are fewer.
class GappedTable {
 public:
  GappedTable(Context& context, const Source<double>& source)
      : source_(source),
        columns_(column_moments(context, source, {.gaps = true})),
        step_(std::min(source.width(), strip_columns)),
        z_(std::min(source.terms(), slab_rows), source.width()) {
    for (Index j = 0; j < source.width(); ++j) {
      exponents_.push_back(exponent_for(columns_.farthest[j]));
      scales_.push_back(std::ldexp(1.0, exponents_[j]));
      list_of_.push_back(columns_.counts[j] < static_cast<double>(source.terms()) ? list_count_++
                                                                                  : 0);
    }
  }

  void make_room_for(const GappedTable& other) {
    sums_ = Matrix<double>::zeros(strips() * other.list_count_, kinds_of_sum * step_);
  }

  /// Fills in the lists of a slab, and its Z with NaN still in the gaps.
  void read(Context& context, Range rows) {
    // A bit for each row. Going down the slab again would miss the cache at every one.
    constexpr Index bits = 64;
    const Index width = source_.width();
    Matrix<std::uint64_t> gaps = Matrix<std::uint64_t>::zeros(rows.pieces(bits), width);
    const std::vector<double> zeros(width);
    std::vector<Tile<double>> turned(context.threads());
    const auto map_block = [&](Range piece, MatrixView<const double> x, int worker) {
      const Range own{piece.first - rows.first, piece.count};
      weigh_rows(with_contiguous_rows(x, turned[worker]),
                 {columns_.means.data(), zeros.data(), scales_.data()}, nullptr,
                 z_.view().row_range(own.first, own.count));
      for (Index k = own.first; k < own.end(); ++k) {
        const std::uint64_t bit = std::uint64_t{1} << (k % bits);
        const double* const z = z_.row(k);
        std::uint64_t* const words = &gaps(k / bits, 0);
#pragma omp simd
        for (Index j = 0; j < width; ++j) words[j] |= std::isnan(z[j]) ? bit : 0;
      }
    };
    for_each_block(context, source_, rows, round_up(terms_per_block<double>(width) / 2, bits),
                   map_block);

    height_ = rows.count;
    lists_.offsets = {0, 0};
    lists_.columns.clear();
    for (Index j = 0; j < width; ++j) {
      if (list_of_[j] == 0) continue;
      for (Index i = 0; i < gaps.rows(); ++i) {
        for (auto word = lists_gaps(j) ? gaps(i, j) : ~gaps(i, j); word != 0; word &= word - 1) {
          const Index k = i * bits + std::countr_zero(word);
          if (k < height_) lists_.columns.push_back(k);
        }
      }
      lists_.offsets.push_back(std::ssize(lists_.columns));
    }
    lists_.values.assign(lists_.columns.size(), 1);
  }

  /// Adds the slab to the sums over each of the other table's lists, and returns Z.
  MatrixView<const double> add_listed(Context& context, const GappedTable& other) {
    const SparseView<double> lists = other.lists_.view();
    const Index step = step_;
    PerWorker<Tile<double>> tiles(context, [&] { return Tile<double>(height_, sums_.cols()); });
    context.for_each(strips(), [&](Index strip, int worker) {
      const MatrixView<double> terms = tiles[worker].view();
      for (Index k = 0; k < height_; ++k) {
        // The rows of a strip lie too far apart for the processor to fetch them ahead by itself.
        const double* const ahead = z_.row(std::min(k + 12, height_ - 1)) + strip * step;
        __builtin_prefetch(ahead, 1);
        __builtin_prefetch(ahead + step - 1, 1);
        // The last strip runs into the padding of the tile.
        double* const z = z_.row(k) + strip * step;
        double* const to = terms.row(k);
#pragma omp simd
        for (Index j = 0; j < step; ++j) {
          const double x = z[j];
          to[2 * step + j] = std::isnan(x) ? 0.0 : 1.0;
          to[j] = std::isnan(x) ? 0.0 : x;
        }
        // GCC would not vectorise the two loops as one.
#pragma omp simd
        for (Index j = 0; j < step; ++j) {
          z[j] = to[j];
          to[step + j] = to[j] * to[j];
        }
      }
      for (Index list = 0; list < other.list_count_; ++list) {
        const Range entries{lists.row_index[list],
                            lists.row_index[list + 1] - lists.row_index[list]};
        if (list > 0 && entries.count == 0) continue;
        std::array<double, kinds_of_sum * strip_columns> part{};
        if (list == 0) add_column_sums<double>(part.data(), terms);
        add_sparse_times_dense<double>(part.data(), lists, entries, terms);
        double* const sums = &sums_(strip * other.list_count_ + list, 0);
#pragma omp simd
        for (Index j = 0; j < terms.cols; ++j) sums[j] += part[j];
      }
    });
    return z_.top(height_);
  }

  /// Of column i, over the rows that column j of the other table has too.
  Moments moments(Index i, const GappedTable& other, Index j, double& count) const {
    const Index list = other.list_of_[j];
    const bool from_all = other.lists_gaps(j);
    const double* const all = &sums_(i / strip_columns * other.list_count_, i % strip_columns);
    const double* const listed = all + list * sums_.cols();
    const double* const added = from_all ? all : listed;
    const auto shared = [&](Index kind) {
      return added[kind * step_] - (from_all && list != 0 ? listed[kind * step_] : 0);
    };
    count = shared(2);
    return {shared(0), shared(1), added[2 * step_], added[step_], exponents_[i], is_constant(i)};
  }

  bool is_constant(Index j) const {
    return columns_.counts[j] > 0 && columns_.farthest[j] == 0;
  }

 private:
  Index strips() const {
    return ceil_div(source_.width(), strip_columns);
  }
  bool lists_gaps(Index j) const {
    return 2 * columns_.counts[j] >= static_cast<double>(source_.terms());
  }

  const Source<double>& source_;
  ColumnMoments columns_;
  std::vector<int> exponents_;
  std::vector<double> scales_;
  std::vector<Index> list_of_;
  Index list_count_ = 1;
  Index step_;  // The columns of a strip.
  // For each strip and each list of the other table, a row: every Σz, every Σz², every count.
  Matrix<double> sums_;
  Tile<double> z_;
  Index height_ = 0;            // Of the slab.
  SparseMatrix<double> lists_;  // A row of ones for each but the first.
};

/// One pass, which adds ZᵀZ to `products`. Returns the most additions of a number in any sum.
Index sum_shared_rows(Context& context, std::span<GappedTable> tables, const ProductShape& shape,
                      MatrixView<double> products) {
  GappedTable& x = tables.front();
  GappedTable& y = tables.back();
  x.make_room_for(y);
  if (!shape.symmetric) y.make_room_for(x);
  // Summing each slab apart takes a second result, which only rows that outnumber it are worth.
  const bool apart = shape.terms > std::max(slab_rows, 2 * std::min(shape.rows, shape.cols));
  Matrix<double> part = apart ? Matrix<double>::zeros(shape.rows, shape.cols) : Matrix<double>();
  for_each_slab(context, "multiplying", products.empty() ? 0 : shape.terms, [&](Range rows) {
    for (GappedTable& table : tables) table.read(context, rows);
    const MatrixView<const double> left = x.add_listed(context, y);
    const PanelLoader<double> terms{{rows.count, shape.rows, shape.cols, shape.symmetric},
                                    {},
                                    {left, shape.symmetric ? left : y.add_listed(context, x)}};
    multiply(context, terms, apart ? part.view() : products, {1, apart ? 0.0 : 1.0});
    if (apart) add_to<double>(products, part.view());
  });
  return std::max(additions_by_slabs(shape.terms), apart ? 0 : shape.terms);
}

struct ColumnPair {
  Index x = 0;
  Index y = 0;
};

/// Calls visit(p, x, y) with each slab of the two columns of each pair p.
template <class Visit>
void for_each_pair_slab(Context& context, Tables tables, std::span<const ColumnPair> pairs,
                        Visit visit) {
  std::vector<Tile<double>> columns(tables.size());
  for_each_slab(context, "taking pairs again", tables.front()->terms(), [&](Range rows) {
    for (std::size_t s = 0; s < tables.size(); ++s) {
      columns[s].reserve(tables[s]->width(), rows.count);
      load_columns(context, *tables[s], rows, columns[s].view());
    }
    for_each_row(context, std::ssize(pairs), rows.count, [&](Index p) {
      visit(p, std::span<const double>(columns.front().row(pairs[p].x), rows.count),
            std::span<const double>(columns.back().row(pairs[p].y), rows.count));
    });
  });
}

/// Where one column's shared values lie, measured from the first of them.
struct Location {
  double origin = 0;
  double offsets = 0;  ///< Σ share·(x − origin), which cannot overflow.
  double farthest = 0;

  void add(double x, double share) {
    offsets += share * (x - origin);
    farthest = std::max(farthest, std::abs(x - origin));
  }
  /// x ↦ z
  auto centring(double total_share) const {
    return [centre = origin + offsets / total_share,
            scale = std::ldexp(1.0, exponent_for(farthest))](double x) {
      return (x - centre) * scale;
    };
  }
  Moments joined(const Moments& before, const Moments& part, double count) const {
    const double squares = before.squares + part.squares;
    return {before.sum + part.sum, squares, count, squares, exponent_for(farthest), farthest == 0};
  }
};

/// The sums of some pairs, each around the means and at the scale of its own shared rows, so that
/// nothing cancels. It takes two passes, and `additions_by_slabs` additions.
std::vector<PairSums> direct_sums(Context& context, Tables tables,
                                  std::span<const ColumnPair> pairs) {
  const double share = 1 / static_cast<double>(tables.front()->terms() + 1);
  std::vector<PairSums> sums(pairs.size());
  std::vector<std::array<Location, 2>> locations(pairs.size());
  for_each_pair_slab(context, tables, pairs, [&](Index p, auto x, auto y) {
    std::array<Location, 2> found = locations[p];
    double count = sums[p].count;
    for (std::size_t k = 0; k < x.size(); ++k) {
      if (std::isunordered(x[k], y[k])) continue;
      if (count == 0) found = {Location{x[k]}, Location{y[k]}};
      count += 1;
      found[0].add(x[k], share);
      found[1].add(y[k], share);
    }
    locations[p] = found;
    sums[p].count = count;
  });
  for_each_pair_slab(context, tables, pairs, [&](Index p, auto x, auto y) {
    PairSums& total = sums[p];
    const auto centre_x = locations[p][0].centring(share * total.count);
    const auto centre_y = locations[p][1].centring(share * total.count);
    PairSums part;
    for (std::size_t k = 0; k < x.size(); ++k) {
      if (std::isunordered(x[k], y[k])) continue;
      const double a = centre_x(x[k]);
      const double b = centre_y(y[k]);
      part.products += a * b;
      part.x.sum += a;
      part.y.sum += b;
      part.x.squares += a * a;
      part.y.squares += b * b;
    }
    total.products += part.products;
    total.x = locations[p][0].joined(total.x, part.x, total.count);
    total.y = locations[p][1].joined(total.y, part.y, total.count);
  });
  return sums;
}

}  // namespace

Entries pairwise_statistic(Context& context, Tables tables, const Statistic& statistic) {
  const ProductShape shape{tables.front()->terms(), tables.front()->width(), tables.back()->width(),
                           tables.size() == 1};
  std::vector<GappedTable> sides;
  for (const Source<double>* table : tables) sides.emplace_back(context, *table);
  // Each entry takes the place of its sum of products.
  Entries entries{.values = Matrix<double>::zeros(shape.rows, shape.cols), .passes = 2};
  const Index additions = sum_shared_rows(context, sides, shape, entries.values.view());

  // One thread at a time writes to a row.
  std::vector<ScaledNorm> errors(shape.rows);
  std::vector<double> relative(shape.rows);
  const auto write = [&](ColumnPair pair, const Entry& entry) {
    const bool diagonal = shape.symmetric && pair.x == pair.y;
    const bool is_one = diagonal && statistic.correlation && !std::isnan(entry.value);
    entries.values(pair.x, pair.y) = is_one ? 1 : entry.value;
    relative[pair.x] = std::max(relative[pair.x], entry.relative);
    // An entry above the diagonal stands for two.
    if (!is_one) errors[pair.x].add(shape.symmetric && !diagonal ? 1.5 * entry.error : entry.error);
  };
  std::vector<std::vector<ColumnPair>> of_row(shape.rows);
  context.stage("finishing");
  for_each_row(context, shape.rows, shape.cols, [&](Index i) {
    for (Index j = shape.symmetric ? i : 0; j < shape.cols; ++j) {
      PairSums sums{.products = entries.values(i, j)};
      sums.x = sides.front().moments(i, sides.back(), j, sums.count);
      sums.y = sides.back().moments(j, sides.front(), i, sums.count);
      const Entry entry = entry_of(sums, statistic, additions);
      if (entry.cancelled) {
        of_row[i].push_back({i, j});
      } else {
        write({i, j}, entry);
      }
    }
  });

  std::vector<ColumnPair> cancelled;
  for (const auto& pairs : of_row) cancelled.insert(cancelled.end(), pairs.begin(), pairs.end());
  const Range all{0, std::ssize(cancelled)};
  for (Index number = 0; number < all.pieces(most_pairs_at_once); ++number) {
    const Range some = all.piece(number, most_pairs_at_once);
    const auto pairs = std::span(cancelled).subspan(some.first, some.count);
    const std::vector<PairSums> again = direct_sums(context, tables, pairs);
    for (Index p = 0; p < some.count; ++p) {
      write(pairs[p], entry_of(again[p], statistic, additions_by_slabs(shape.terms)));
    }
    entries.passes += 2;
  }

  entries.error = ScaledNorm::of(errors);
  entries.relative = relative.empty() ? 0 : std::ranges::max(relative);
  if (shape.symmetric) mirror_and_measure(context, entries.values.view(), true);
  entries.constant_columns.resize(tables.size());
  for (std::size_t s = 0; statistic.correlation && s < tables.size(); ++s) {
    for (Index j = 0; j < tables[s]->width(); ++j) {
      if (sides[s].is_constant(j)) entries.constant_columns[s].push_back(j);
    }
  }
  return entries;
}

}  // namespace sketchmul
