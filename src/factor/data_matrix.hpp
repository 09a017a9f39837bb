#pragma once

#include <cmath>
#include <memory>
#include <optional>
#include <vector>

#include "engine/algebra.hpp"
#include "estimators/draw.hpp"
#include "estimators/rescaling.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "plan/directions.hpp"
#include "source/mapped_matrix.hpp"
#include "source/slabs.hpp"

namespace sketchmul {

/// X = (A − 1·meanᵀ)·scale, for a dense or a sparse A, without forming it.
template <class T>
class DataMatrix {
 public:
  /// Reads the source, which must outlive this. Throws DataError if it is not finite.
  DataMatrix(Context& context, const Source<T>& source, bool center)
      : rows(source.terms()), cols(source.width()) {
    const ColumnMoments moments = column_moments(context, source);
    for (Index j = 0; j < cols; ++j) {
      lengths.push_back(std::hypot(moments.deviations[j], center ? 0 : moments.means[j]));
    }
    const double norm = norm_of(row_major(lengths.data(), 1, cols)) * std::sqrt(rows);
    if (norm < least_plain_norm || norm > most_plain_norm) {
      scale = unit_scale<T>(std::ranges::max(lengths));
    }
    for (double& length : lengths) {
      length = length * scale * std::sqrt(rows);
      squared_norm += length * length;
    }
    RowMap map = center ? moments.centring() : RowMap();
    map.scales.assign(cols, scale);
    mean = map.means;
    if (center || scale != 1) view_ = view_of<T>(source, map);
    const Source<T>& x = view_ ? *view_ : source;
    for (const double left : x.remainder().means) squared_offset += left * left * rows;
    Side<T> fused{&source, ColumnMap<T>(cols)};
    std::fill_n(fused.map.scale(), cols, static_cast<T>(scale));
    for (Index j = 0; center && j < cols; ++j) {
      const T shift = fused.map.shift()[j] = static_cast<T>(mean[j]);
      fused.map.offset()[j] = static_cast<T>((shift - mean[j] - map.corrections[j]) * scale);
    }
    matrix_.emplace(x, std::move(fused));
  }

  const MappedMatrix<T>& matrix() const { return *matrix_; }

  /// ‖X − Y·B‖², entry by entry. It is absent if X is sparse and has far too many entries for that.
  std::optional<double> squared_distance(Context& context, ConstView<T> y, ConstView<T> b) const {
    const SparseMatrix<T>* sparse = matrix_->source().sparse();
    const double entries = static_cast<double>(rows) * static_cast<double>(cols);
    if (sparse && entries > few_entries + entries_per_nonzero * sparse->values.size()) return {};
    const SerialBlas serial;
    const Index block = terms_per_block<T>(cols);
    PerWorker<Tile<T>> tiles(context, [&] { return Tile<T>(std::min(block, rows), cols); });
    std::vector<double> squares(ceil_div(rows, block));
    for_each_block(context, matrix_->source(), {0, rows}, block,
                   [&](Range piece, MatrixView<const T> x, int worker) {
                     const MatrixView<T> rest = tiles[worker].top(piece.count);
                     load<T>(x, rest);
                     gemm<T>(rest, y.row_range(piece.first, piece.count), b, -1, 1);
                     squares[piece.first / block] = sum_of_squares<T>(rest);
                   });
    return accurate_sum(squares);
  }

  /// Rows of a dense X, drawn and scaled so that their Gram matrix estimates XᵀX, and the singular
  /// value below which they may have missed a direction.
  std::pair<Matrix<T>, double> sample(Context& context, Index draws, std::uint64_t seed) const {
    const std::vector<double> weights = row_weights(context);
    const Selection drawn = draw_terms(context, normalized(weights), draws, {seed, Purpose::draw});
    Selection distinct = merge_repeats(drawn.indices);
    for (std::size_t t = 0; t < distinct.indices.size(); ++t) {
      distinct.scales[t] *= drawn.scales[distinct.indices[t]];
      distinct.indices[t] = drawn.indices[distinct.indices[t]];
    }
    // The rows that carry a singular value σ have a weight of σ² at least. With this much, every
    // draw misses them with probability e⁻⁴.
    const double missed = 4 * accurate_sum(weights) / static_cast<double>(draws);
    return {std::get<Matrix<T>>(take_terms(context, matrix_->source(), distinct)),
            std::sqrt(missed)};
  }

  Index rows;
  Index cols;
  std::vector<double> mean;     ///< Empty unless A is centred.
  std::vector<double> lengths;  ///< Of the columns of X.
  double scale = 1;             ///< A power of two that keeps the squares of X in range.
  double squared_norm = 0;      ///< ‖X‖²
  double squared_offset = 0;    ///< Of what is subtracted after multiplying, and adds rounding.

 private:
  /// Between these norms, float32 holds the square of every singular value that it can resolve.
  static constexpr double least_plain_norm = 1e-4;
  static constexpr double most_plain_norm = 1e15;
  /// A sparse matrix is expanded if it has no more entries than this, or than so many per nonzero.
  /// Both are choices.
  static constexpr double few_entries = 3e7;
  static constexpr double entries_per_nonzero = 64;

  /// The weights by which rows are drawn. Squared lengths would spend nearly every draw on the
  /// largest singular values, so most of the weight goes by what a few leading directions V leave
  /// of each row.
  std::vector<double> row_weights(Context& context) const {
    const Source<T>& x = matrix_->source();
    constexpr Index directions = 4;
    constexpr Index pilot_rows = 32;
    Tile<T> pilot(pilot_rows, x.width());
    x.gather(evenly_spaced(x.terms(), pilot_rows), pilot.view());
    const Basis<T> basis(leading_directions<T>(context, pilot.view(), directions).view());
    context.stage("weighing rows");
    const Projection<T> found = project<T>(context, {&matrix_->fused(), 1}, {&basis, 1}, false);
    const MatrixView<const T> y = found.sides.front().coordinates.view();
    // A weight that is too small would hide its row for good, so this is the worst case of the sums
    // in ‖x‖² − ‖Vx‖², in any order, with V as it was rounded.
    const double each_sum = std::numeric_limits<T>::epsilon() / 2 * (x.width() + 256.0);
    const double allowance = 1 + (1 + 2 * std::sqrt(directions)) * each_sum;
    std::vector<double> weights(y.rows);
    for (Index i = 0; i < y.rows; ++i) {
      double square = allowance * found.sides.front().squared_norms(i, 0);
      for (Index k = 0; k < directions; ++k) square -= y(i, k) * y(i, k);
      weights[i] = std::max(square, 0.0);
    }
    // Each of the leading directions gets a sixteenth as much.
    const double share = accurate_sum(weights) / 16;
    for (Index i = 0; i < y.rows; ++i) {
      for (Index k = 0; k < directions; ++k) {
        if (found.overlap(k, k) > 0)
          weights[i] += share * (y(i, k) * y(i, k) / found.overlap(k, k));
      }
    }
    return weights;
  }

  std::unique_ptr<Source<T>> view_;  // X, unless it is A itself.
  std::optional<MappedMatrix<T>> matrix_;
};

}  // namespace sketchmul
