#include "statistics/direct_sums.hpp"

#include <cmath>

#include "source/slabs.hpp"

namespace sketchmul {
namespace {

/// Calls visit(p, x, y) with each slab of the two columns of each pair p.
template <class Visit>
void for_each_pair_slab(Context& context, Tables tables, std::span<const ColumnPair> pairs,
                        Visit visit) {
  const Range all{0, tables.front()->terms()};
  std::vector<Tile<double>> columns;
  for (const Source<double>* table : tables) {
    columns.emplace_back(table->width(), std::min(all.count, slab_rows));
  }
  for (Index number = 0; number < all.pieces(slab_rows); ++number) {
    const Range slab = all.piece(number, slab_rows);
    const auto done = static_cast<double>(slab.first) / static_cast<double>(all.count);
    context.stage("taking pairs again", done, done);
    for (std::size_t s = 0; s < tables.size(); ++s) {
      for_each_block(context, *tables[s], slab, terms_per_block<double>(tables[s]->width()),
                     [&](Range piece, MatrixView<const double> rows, int /*worker*/) {
                       const Index left = piece.first - slab.first;
                       load<double>(rows.transposed(),
                                    columns[s].view().block(0, left, rows.cols, rows.rows));
                     });
    }
    for_each_row(context, std::ssize(pairs), slab.count, [&](Index p) {
      visit(p, std::span<const double>(columns.front().row(pairs[p].x), slab.count),
            std::span<const double>(columns.back().row(pairs[p].y), slab.count));
    });
  }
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
};

struct PairLocation {
  double count = 0;
  Location x;
  Location y;
};

std::vector<PairLocation> locate(Context& context, Tables tables, std::span<const ColumnPair> pairs,
                                 double share) {
  std::vector<PairLocation> locations(pairs.size());
  for_each_pair_slab(context, tables, pairs, [&](Index p, auto x, auto y) {
    PairLocation found = locations[p];
    for (std::size_t k = 0; k < x.size(); ++k) {
      if (std::isunordered(x[k], y[k])) continue;
      if (found.count == 0) found = {0, {x[k]}, {y[k]}};
      found.count += 1;
      found.x.add(x[k], share);
      found.y.add(y[k], share);
    }
    locations[p] = found;
  });
  return locations;
}

/// x ↦ z for one column of a pair.
struct Centring {
  Centring(const Location& location, double total_share)
      : centre(location.origin + location.offsets / total_share),
        scale(std::ldexp(1.0, exponent_for(location.farthest))) {}

  double operator()(double x) const { return (x - centre) * scale; }

  double centre;
  double scale;
};

void add_moments(Moments& total, const Moments& part, const Location& location, double count) {
  total.sum += part.sum;
  total.squares += part.squares;
  total.rows_added = count;
  total.squares_added = total.squares;
  total.exponent = exponent_for(location.farthest);
  total.constant = location.farthest == 0;
}

}  // namespace

std::vector<PairSums> direct_sums(Context& context, Tables tables,
                                  std::span<const ColumnPair> pairs) {
  const double share = 1 / static_cast<double>(tables.front()->terms() + 1);
  const std::vector<PairLocation> locations = locate(context, tables, pairs, share);
  std::vector<PairSums> sums(pairs.size());
  for_each_pair_slab(context, tables, pairs, [&](Index p, auto x, auto y) {
    const PairLocation& location = locations[p];
    const Centring centre_x(location.x, share * location.count);
    const Centring centre_y(location.y, share * location.count);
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
    sums[p].count = location.count;
    sums[p].products += part.products;
    add_moments(sums[p].x, part.x, location.x, location.count);
    add_moments(sums[p].y, part.y, location.y, location.count);
  });
  return sums;
}

}  // namespace sketchmul
