#include <cmath>
#include <numeric>

#include "engine/multiply.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

constexpr Index strip = 64;

/// Fills in a strip of rows to the left of the diagonal, and returns the sum of the squares of
/// those entries, of their mirror images and of the diagonal.
template <class T>
double mirror_strip(MatrixView<T> result, Range rows) {
  const MatrixView<T> corner = result.block(rows.first, rows.first, rows.count, rows.count);
  for (Index i = 0; i < rows.count; ++i) {
    for (Index j = 0; j < i; ++j) corner(i, j) = corner(j, i);
  }
  double sum = sum_of_squares<T>(corner);
  const Range cols{0, rows.first};
  for (Index i = 0; i < cols.pieces(strip); ++i) {
    const Range piece = cols.piece(i, strip);
    const MatrixView<T> below = result.block(rows.first, piece.first, rows.count, piece.count);
    load<T>(result.block(piece.first, rows.first, piece.count, rows.count).transposed(), below);
    sum += 2 * sum_of_squares<T>(below);
  }
  return sum;
}

template <class T>
double mirror_rows(MatrixView<T> result, Range rows) {
  double sum = 0;
  for (Index i = 0; i < rows.pieces(strip); ++i) sum += mirror_strip(result, rows.piece(i, strip));
  return sum;
}

template <class Sum>
double sum_over_strips(Context& context, Index rows, Index cols, Sum sum) {
  const Range all{0, rows};
  if (rows * cols <= numbers_worth_sharing) return sum(all);
  const Index height = round_up(ceil_div(Index{1} << 16U, cols), strip);
  std::vector<double> sums(all.pieces(height));
  context.for_each(std::ssize(sums), [&](Index task, int /*worker*/) {
    sums[task] = sum(all.piece(std::ssize(sums) - 1 - task, height));
  });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

}  // namespace

template <class T>
double mirror_and_measure(Context& context, MatrixView<T> result, bool symmetric) {
  if (result.empty()) return 0;
  const auto measure = [&](double factor) {
    return sum_over_strips(context, result.rows, result.cols, [&](Range rows) {
      return sum_of_squares<T>(result.row_range(rows.first, rows.count), factor);
    });
  };
  const double sum = symmetric
                         ? sum_over_strips(context, result.rows, result.cols,
                                           [&](Range rows) { return mirror_rows(result, rows); })
                         : measure(1);
  if (std::is_same_v<T, float> || (sum > 0x1p-800 && sum < 0x1p800)) return std::sqrt(sum);
  // Squares of float64 entries can overflow or vanish.
  const double factor = sum < 1 ? 0x1p600 : 0x1p-600;
  const double scaled = std::sqrt(measure(factor));
  return std::isfinite(scaled) ? std::min(scaled / factor, std::numeric_limits<double>::max())
                               : scaled;
}

SKETCHMUL_INSTANTIATE(mirror_and_measure);

}  // namespace sketchmul
