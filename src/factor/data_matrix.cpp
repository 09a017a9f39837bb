#include "factor/data_matrix.hpp"

#include <cmath>
#include <numeric>

#include "estimators/sampling/draw.hpp"
#include "estimators/sampling/probabilities.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "plan/directions.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/moments.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

/// Whether float32 holds the square of every singular value that it can resolve.
bool well_scaled(double squared_norm) {
  return squared_norm > 1e-8 && squared_norm < 1e30;
}

template <class T>
double scale_for(double largest) {
  constexpr int most = std::numeric_limits<T>::max_exponent - 2;
  return largest == 0 ? 1 : std::ldexp(1.0, -std::clamp(std::ilogb(largest), -most, most));
}

DataError overflow_in(const SourceName& name) {
  return DataError("the differences between entries of " + name.matrix + " overflow");
}

/// Independent draws in proportion to the weights, in ascending order with repeats merged.
Selection draw_distinct(Context& context, const std::vector<double>& weights, Index draws,
                        const RandomStream& stream) {
  const Selection drawn = draw_terms(context, normalized(weights), draws, stream);
  Selection merged = merge_repeats(drawn.indices);
  for (std::size_t t = 0; t < merged.indices.size(); ++t) {
    merged.scales[t] *= drawn.scales[merged.indices[t]];
    merged.indices[t] = drawn.indices[merged.indices[t]];
  }
  return merged;
}

/// The few leading directions of some evenly spaced rows, or none if those are out of range.
template <class T>
Basis<T> pilot_directions(Context& context, const Side<T>& side) {
  constexpr Index count = 4;
  constexpr Index pilot_rows = 32;
  const Source<T>& source = *side.source;
  if (source.terms() < 128 * pilot_rows || source.width() < 2 * pilot_rows) return {};
  Tile<T> rows(pilot_rows, source.width());
  source.gather(evenly_spaced(source.terms(), pilot_rows), rows.view());
  load_mapped<T>(rows.view(), side.map.view(), rows.view());
  if (!(sum_of_squares<T>(rows.view()) < most_pilot_squares)) return {};
  return Basis<T>(leading_directions<T>(context, rows.view(), count).view());
}

template <class T>
MatrixView<const T> stored_values(const Source<T>& source) {
  return row_major(source.sparse()->values.data(), 1, std::ssize(source.sparse()->values));
}

}  // namespace

template <class T>
DataMatrix<T>::DataMatrix(Context& context, const Source<T>& source, bool center)
    : summary_{source.terms(), source.width()},
      matrix_(source.sparse() ? measure_sparse(context, source, center)
                              : measure_dense(context, source, center)) {
  summary_.squared_norm = std::max(summary_.squared_norm - summary_.squared_offset, 0.0);
  if (!std::isfinite(summary_.squared_norm)) throw overflow_in(source.name());
}

template <class T>
MappedMatrix<T> DataMatrix<T>::measure_dense(Context& context, const Source<T>& source,
                                             bool center) {
  Side<T> side{&source, center ? rough_centring(source) : ColumnMap<T>(source.width())};
  Basis<T> basis;
  const auto survey = [&] {
    context.stage("measuring");
    basis = pilot_directions(context, side);
    return std::move(project<T>(context, {&side, 1}, {&basis, 1}, center).sides.front());
  };
  SideProjection<T> totals = survey();
  if (!well_scaled(totals.sum_of_squares)) {
    const std::vector<double> norms = term_norms(context, source);
    summary_.scale = scale_for<T>(*std::max_element(norms.begin(), norms.end()));
    std::fill_n(side.map.scale(), source.width(), static_cast<T>(summary_.scale));
    totals = survey();
  }
  summary_.squared_norm = totals.sum_of_squares;
  weigh_rows(totals, basis.size());
  // The shift was the mean of a few rows. The sums of the columns give the rest.
  for (Index j = 0; center && j < summary_.cols; ++j) {
    const double sum = totals.moments(basis.size(), j);
    const double rest = sum / static_cast<double>(summary_.rows);
    side.map.offset()[j] = static_cast<T>(-rest);
    summary_.mean.push_back(side.map.shift()[j] + rest / summary_.scale);
    summary_.squared_offset += rest * sum;
  }
  return MappedMatrix<T>(std::move(side));
}

template <class T>
MappedMatrix<T> DataMatrix<T>::measure_sparse(Context& context, const Source<T>& source,
                                              bool center) {
  summary_.squared_norm = sum_of_squares<T>(stored_values(source));
  if (!center && well_scaled(summary_.squared_norm)) return MappedMatrix<T>(source);
  require_finite(context, source);
  RowMap map = center ? column_moments(context, source).centring() : RowMap();
  const auto adjust = [&] {
    map.scales.assign(summary_.cols, summary_.scale);
    adjusted_ = view_of<T>(source, map);
    summary_.squared_norm = sum_of_squares<T>(stored_values(*adjusted_));
  };
  adjust();
  if (!well_scaled(summary_.squared_norm)) {
    summary_.scale = scale_for<T>(largest_magnitude<T>(stored_values(*adjusted_)));
    adjust();
  }
  summary_.mean = map.means;
  for (const double mean : adjusted_->remainder().means) {
    summary_.squared_offset += static_cast<double>(summary_.rows) * mean * mean;
  }
  return MappedMatrix<T>(*adjusted_);
}

/// Squared lengths would spend nearly every draw on the largest singular values. Most of the weight
/// goes instead by what the pilot directions leave of each row.
template <class T>
void DataMatrix<T>::weigh_rows(const SideProjection<T>& totals, Index directions) {
  const MatrixView<const T> y = totals.coordinates.view();
  // A weight that is too small would hide its row for good, so this is the worst case of the sums
  // in ‖x‖² − ‖Vx‖², in any order, with V as it was rounded.
  const double each_sum = std::numeric_limits<T>::epsilon() / 2 * (summary_.cols + 256.0);
  const double allowance = 1 + (1 + 2 * std::sqrt(directions)) * each_sum;
  std::vector<double> energies(directions, std::numeric_limits<double>::min());
  weights_.resize(summary_.rows);
  double rest = 0;
  for (Index i = 0; i < summary_.rows; ++i) {
    double square = allowance * totals.squared_norms(i, 0);
    for (Index k = 0; k < directions; ++k) {
      energies[k] += y(i, k) * y(i, k);
      square -= y(i, k) * y(i, k);
    }
    rest += weights_[i] = std::max(square, 0.0);
  }
  constexpr double share = 1.0 / 16;
  for (Index i = 0; i < summary_.rows; ++i) {
    for (Index k = 0; k < directions; ++k) {
      weights_[i] += share * rest * (y(i, k) * y(i, k) / energies[k]);
    }
  }
  summary_.sampled_mass = rest * (1 + share * static_cast<double>(directions));
}

template <class T>
std::optional<double> DataMatrix<T>::squared_distance(Context& context, ConstView<T> y,
                                                      ConstView<T> b) const {
  const SparseMatrix<T>* sparse = matrix_.source().sparse();
  const double entries = static_cast<double>(summary_.rows) * static_cast<double>(summary_.cols);
  if (sparse && entries > 3e7 + 64 * static_cast<double>(sparse->values.size())) return {};
  const SerialBlas serial;
  const Range all{0, y.rows};
  const Index block = terms_per_block<T>(b.cols);
  PerWorker<Tile<T>> tiles(context, [&] { return Tile<T>(std::min(block, y.rows), b.cols); });
  std::vector<double> squares(all.pieces(block));
  context.for_each(all.pieces(block), [&](Index task, int worker) {
    const Range piece = all.piece(task, block);
    const MatrixView<T> rest = tiles[worker].top(piece.count);
    matrix_.write(piece, rest);
    gemm<T>(rest, y.row_range(piece.first, piece.count), b, -1, 1);
    squares[task] = sum_of_squares<T>(rest);
  });
  return std::accumulate(squares.begin(), squares.end(), 0.0);
}

template <class T>
Matrix<T> DataMatrix<T>::sample(Context& context, Index draws, const RandomStream& stream) const {
  if (weights_.empty()) return {};
  const Selection selection = draw_distinct(context, weights_, draws, stream);
  const Range all{0, std::ssize(selection.indices)};
  const Index block = terms_per_block<T>(summary_.cols, Index{256} << 10U);
  Matrix<T> rows(all.count, summary_.cols);
  PerWorker<Tile<T>> tiles(context, [&] { return Tile<T>(block, summary_.cols); });
  context.for_each(all.pieces(block), [&](Index task, int worker) {
    const Range piece = all.piece(task, block);
    const MatrixView<T> tile = tiles[worker].top(piece.count);
    matrix_.source().gather(std::span(selection.indices).subspan(piece.first, piece.count), tile);
    load_mapped<T>(tile, matrix_.map().view(), tile);
    for (Index t = piece.first; t < piece.end(); ++t) {
      const auto scale = static_cast<T>(selection.scales[t]);
      scale_row<T>(tile.row(t - piece.first), tile.cols, scale, &rows(t, 0));
    }
  });
  return rows;
}

template class DataMatrix<float>;
template class DataMatrix<double>;

}  // namespace sketchmul
