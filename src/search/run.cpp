#include "search/run.hpp"

#include <fmt/format.h>

#include "kernels/sweeps.hpp"
#include "search/dense_search.hpp"
#include "search/row_sample.hpp"
#include "search/sparse_search.hpp"
#include "source/finite.hpp"

namespace sketchmul {
namespace {

/// A file whose rows are emptier than this is searched as a sparse matrix.
constexpr double sparse_density = 0.03;

/// The largest entry is brought near this, if distances would otherwise overflow or vanish.
template <class T>
constexpr double roomy_magnitude = sizeof(T) == sizeof(float) ? 0x1p44 : 0x1p480;

/// What a few rows of each side show.
struct Glimpse {
  double largest = 0;  ///< The largest magnitude of an entry.
  double density = 0;  ///< On the fuller side, of those that are not sparse matrices.

  template <class T>
  void add(Context& context, const Source<T>& side) {
    if (side.sparse()) {
      for (const T x : side.sparse()->values) largest = std::max<double>(largest, std::abs(x));
      return;
    }
    // The same rows for every seed, since the way that they choose decides a score's last digit.
    const Index count = std::min<Index>(side.dense() ? 8 : 256, rows_that_fit(side, 0.25));
    const auto sample = take_rows(context, side, spread_rows(side.terms(), count, 0, 0));
    const MatrixView<const T> rows = *sample->dense();
    const std::span<const T> values(rows.data, rows.rows * rows.cols);
    if (values.empty()) return;
    largest = std::max(largest, largest_magnitude<T>(rows));
    const auto zeros = static_cast<double>(std::count(values.begin(), values.end(), T{0}));
    density = std::max(density, 1 - zeros / static_cast<double>(values.size()));
  }
};

template <class T>
double largest_entry(Context& context, const Source<T>& side) {
  if (side.sparse() || side.width() == 0) return 0;  // The glimpse has seen all of those.
  const Range all{0, side.terms()};
  const Index step = terms_per_block<T>(side.width());
  std::vector<double> largest(all.pieces(step));
  std::vector<Tile<T>> scratch(context.threads());
  context.for_each(all.pieces(step), [&](Index task, int worker) {
    const Matrix<T> rows(side.read(all.piece(task, step), scratch[worker]));
    largest[task] = largest_magnitude<T>(rows.view());
  });
  return *std::max_element(largest.begin(), largest.end());
}

template <class T>
double scale_for_distances(const Search<T>& search, double seen) {
  constexpr double roomy = roomy_magnitude<T>;
  if (seen == 0 || (seen < roomy && seen * seen * roomy > 1)) return 1;
  const double largest = std::max(
      {seen, largest_entry(search.context, search.x), largest_entry(search.context, search.y)});
  return power_of_two_for<T>(std::max(largest / roomy, std::numeric_limits<double>::denorm_min()));
}

template <class T>
void choose_and_search(Search<T>& search) {
  const bool any_sparse = search.x.sparse() || search.y.sparse();
  const bool only_files = !search.x.dense() && !search.y.dense();
  Glimpse glimpse;
  if (any_sparse || only_files || search.query.metric == Metric::euclidean) {
    glimpse.add(search.context, search.x);
    if (!search.alone()) glimpse.add(search.context, search.y);
  }
  if (search.query.metric == Metric::euclidean)
    search.scale = scale_for_distances(search, glimpse.largest);
  if (any_sparse || (only_files && glimpse.density < sparse_density)) {
    return search_sparse(search, std::min(2 * glimpse.density, 1.0));
  }
  search_dense(search);
}

}  // namespace

template <class T>
void run_search(Search<T>& search) {
  const auto require_finite_rows = [&] {
    require_finite(search.context, search.x);
    if (!search.alone()) require_finite(search.context, search.y);
  };
  if (search.pairs() == 0) return require_finite_rows();
  try {
    choose_and_search(search);
  } catch (const NotFinite&) {
    require_finite_rows();
    throw DataError(
        fmt::format("a {} overflows {}",
                    search.query.metric == Metric::dot ? "dot product" : "squared distance",
                    sizeof(T) == sizeof(float) ? "float32; scale the rows down, or use float64"
                                               : "float64; scale the rows down"));
  }
}

template void run_search(Search<float>&);
template void run_search(Search<double>&);

}  // namespace sketchmul
