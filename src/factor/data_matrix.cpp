#include "factor/data_matrix.hpp"

#include <cmath>
#include <numeric>

#include "core/compress.hpp"
#include "gemm/algebra.hpp"
#include "kernels/blas.hpp"
#include "kernels/sparse_rows.hpp"
#include "kernels/sweeps.hpp"
#include "pass/centring.hpp"
#include "pass/finite.hpp"
#include "pass/projection.hpp"
#include "pass/reduce.hpp"
#include "pass/slabs.hpp"
#include "sampling/draw.hpp"
#include "sampling/probabilities.hpp"
#include "sketchmul/error.hpp"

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

/// The sum of what part(task, result, worker) writes, in the order of the tasks.
template <class T>
Matrix<double> sum_parts(Context& context, Index count, Index rows, Index cols,
                         const std::function<void(Index, Tile<T>&, int)>& part) {
  const SerialBlas serial;
  Matrix<double> total = Matrix<double>::zeros(rows, cols);
  reduce_in_order(
      context, count, [&] { return Tile<T>(rows, cols); }, part,
      [&](Index /*task*/, const Tile<T>& result) { add_to<T>(total.view(), result.view()); });
  return total;
}

/// ‖X − Y·B‖², where write(rows, to, worker) gives some rows of X.
template <class T>
double distance_by_blocks(Context& context, ConstView<T> y, ConstView<T> b,
                          const std::function<void(Range, MatrixView<T>, int)>& write) {
  const SerialBlas serial;
  const Range all{0, y.rows};
  const Index block = terms_per_block<T>(b.cols);
  PerWorker<Tile<T>> tiles(context, [&] { return Tile<T>(std::min(block, y.rows), b.cols); });
  std::vector<double> squares(all.pieces(block));
  context.for_each(all.pieces(block), [&](Index task, int worker) {
    const Range piece = all.piece(task, block);
    const MatrixView<T> rest = tiles[worker].top(piece.count);
    write(piece, rest, worker);
    gemm<T>(rest, y.row_range(piece.first, piece.count), b, -1, 1);
    squares[task] = sum_of_squares<T>(rest);
  });
  return std::accumulate(squares.begin(), squares.end(), 0.0);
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

template <class T>
class DenseData final : public DataMatrix<T> {
  using DataMatrix<T>::summary_;

 public:
  DenseData(Context& context, const Source<T>& source, bool center)
      : side_{&source, center ? rough_centring(source) : ColumnMap<T>(source.width())},
        block_(std::max<Index>(terms_per_block<T>(source.width()), 256)) {
    summary_ = {source.terms(), source.width()};
    SideProjection<T> totals = survey(context, center);
    if (!well_scaled(totals.sum_of_squares)) {
      const std::vector<double> norms = term_norms(context, source);
      summary_.scale = scale_for<T>(*std::max_element(norms.begin(), norms.end()));
      std::fill_n(side_.map.scale(), source.width(), static_cast<T>(summary_.scale));
      totals = survey(context, center);
      if (!std::isfinite(totals.sum_of_squares)) throw overflow_in(source.name());
    }
    summary_.squared_norm = totals.sum_of_squares;
    weigh_rows(totals);
    if (center) finish_centring(&totals.moments(totals.moments.rows() - 1, 0));
  }

  Sweep<T> sweep(Context& context, ConstView<T> directions) const override {
    const Basis<T> basis(directions);
    Projection<T> found = project<T>(context, {&side_, 1}, {&basis, 1}, false);
    SideProjection<T>& side = found.sides.front();
    return {std::move(side.coordinates), std::move(side.moments), std::move(found.overlap)};
  }

  Matrix<T> coordinates(Context& context, ConstView<T> directions) const override {
    const SerialBlas serial;
    Matrix<T> y(summary_.rows, directions.rows);
    std::vector<Tile<T>> tiles(context.threads());
    for_each_block(context, *side_.source, {0, summary_.rows}, block_,
                   [&](Range piece, MatrixView<const T> rows, int worker) {
                     gemm<T>(y.view().row_range(piece.first, piece.count),
                             mapped(rows, tiles[worker]), directions.transposed());
                   });
    return y;
  }

  Matrix<double> moments(Context& context, ConstView<T> y) const override {
    const Range all{0, summary_.rows};
    std::vector<Tile<T>> scratch(context.threads());
    std::vector<Tile<T>> tiles(context.threads());
    const auto part = [&](Index task, Tile<T>& result, int worker) {
      const Range piece = all.piece(task, block_);
      gemm<T>(result.view(), y.row_range(piece.first, piece.count).transposed(),
              mapped(side_.source->read(piece, scratch[worker]), tiles[worker]));
    };
    return sum_parts<T>(context, all.pieces(block_), y.cols, summary_.cols, part);
  }

  std::optional<double> squared_distance(Context& context, ConstView<T> y,
                                         ConstView<T> b) const override {
    std::vector<Tile<T>> scratch(context.threads());
    return distance_by_blocks<T>(context, y, b, [&](Range rows, MatrixView<T> to, int worker) {
      load_mapped<T>(side_.source->read(rows, scratch[worker]), side_.map.view(), to);
    });
  }

  Matrix<T> sample(Context& context, Index draws, const RandomStream& stream) const override {
    const Selection selection = draw_distinct(context, weights_, draws, stream);
    const Range all{0, std::ssize(selection.indices)};
    const Index block = terms_per_block<T>(summary_.cols, Index{256} << 10U);
    Matrix<T> rows(all.count, summary_.cols);
    PerWorker<Tile<T>> tiles(context, [&] { return Tile<T>(block, summary_.cols); });
    context.for_each(all.pieces(block), [&](Index task, int worker) {
      const Range piece = all.piece(task, block);
      const MatrixView<T> tile = tiles[worker].top(piece.count);
      side_.source->gather(std::span(selection.indices).subspan(piece.first, piece.count), tile);
      load_mapped<T>(tile, side_.map.view(), tile);
      for (Index t = piece.first; t < piece.end(); ++t) {
        const auto scale = static_cast<T>(selection.scales[t]);
        scale_row<T>(tile.row(t - piece.first), tile.cols, scale, &rows(t, 0));
      }
    });
    return rows;
  }

 private:
  /// The few leading directions of some evenly spaced rows, or none if those are not finite.
  Basis<T> pilot_directions(Context& context) const {
    constexpr Index count = 4;
    constexpr Index pilot_rows = 32;
    if (summary_.rows < 128 * pilot_rows || summary_.cols < 2 * pilot_rows) return {};
    std::vector<Index> terms(pilot_rows);
    for (Index i = 0; i < pilot_rows; ++i) terms[i] = i * summary_.rows / pilot_rows;
    Tile<T> rows(pilot_rows, summary_.cols);
    side_.source->gather(terms, rows.view());
    load_mapped<T>(rows.view(), side_.map.view(), rows.view());
    if (!std::isfinite(sum_of_squares<T>(rows.view()))) return {};
    const SingularSystem svd = wide_singular_system(context, Matrix<double>(rows.view()).view());
    return Basis<T>(Matrix<T>(svd.right.view().row_range(0, count)).view());
  }

  SideProjection<T> survey(Context& context, bool with_sums) {
    const Basis<T> basis = pilot_directions(context);
    pilot_size_ = basis.size();
    return std::move(project<T>(context, {&side_, 1}, {&basis, 1}, with_sums).sides.front());
  }

  /// Squared lengths would spend nearly every draw on the largest singular values. Most of the
  /// weight goes instead by what the pilot directions leave of each row.
  void weigh_rows(const SideProjection<T>& totals) {
    const MatrixView<const T> y = totals.coordinates.view();
    // A weight that is too small would hide its row for good, so this is the worst case of the
    // sums in ‖x‖² − ‖Vx‖², in any order, with V as it was rounded.
    const double each_sum = std::numeric_limits<T>::epsilon() / 2 * (summary_.cols + 256.0);
    const double allowance = 1 + (1 + 2 * std::sqrt(pilot_size_)) * each_sum;
    std::vector<double> energies(pilot_size_, std::numeric_limits<double>::min());
    weights_.resize(summary_.rows);
    double rest = 0;
    for (Index i = 0; i < summary_.rows; ++i) {
      double square = allowance * totals.squared_norms(i, 0);
      for (Index k = 0; k < pilot_size_; ++k) {
        energies[k] += y(i, k) * y(i, k);
        square -= y(i, k) * y(i, k);
      }
      rest += weights_[i] = std::max(square, 0.0);
    }
    constexpr double share = 1.0 / 16;
    for (Index i = 0; i < summary_.rows; ++i) {
      for (Index k = 0; k < pilot_size_; ++k) {
        weights_[i] += share * rest * (y(i, k) * y(i, k) / energies[k]);
      }
    }
    summary_.sampled_mass = rest * (1 + share * static_cast<double>(pilot_size_));
  }

  void finish_centring(const double* sums) {
    for (Index j = 0; j < summary_.cols; ++j) {
      const double rest = sums[j] / static_cast<double>(summary_.rows);
      side_.map.offset()[j] = static_cast<T>(-rest);
      summary_.mean.push_back(side_.map.shift()[j] + rest / summary_.scale);
      summary_.squared_offset += rest * sums[j];
    }
    summary_.squared_norm = std::max(summary_.squared_norm - summary_.squared_offset, 0.0);
  }

  MatrixView<const T> mapped(MatrixView<const T> rows, Tile<T>& tile) const {
    if (summary_.mean.empty() && summary_.scale == 1) return rows;
    tile.reserve(rows.rows, rows.cols);
    load_mapped<T>(rows, side_.map.view(), tile.top(rows.rows));
    return tile.top(rows.rows);
  }

  Side<T> side_;
  Index block_;
  Index pilot_size_ = 0;
  std::vector<double> weights_;
};

/// X = S − 1·dᵀ for a sparse S. Each block of rows is kept transposed too, so that YᵀS is summed
/// while that block of Y is still in cache.
template <class T>
class SparseData final : public DataMatrix<T> {
  using DataMatrix<T>::summary_;

 public:
  SparseData(Context& context, const Source<T>& source, bool center)
      : matrix_(source.sparse()), remaining_(Matrix<double>::zeros(1, source.width())) {
    summary_ = {source.terms(), source.width()};
    if (center || !well_scaled(stored_squares())) adjust(context, source, center);
    summary_.squared_offset =
        static_cast<double>(summary_.rows) * sum_of_squares<double>(remaining_.view());
    summary_.squared_norm = std::max(stored_squares() - summary_.squared_offset, 0.0);
    if (!std::isfinite(summary_.squared_norm)) throw overflow_in(source.name());
    cut_blocks(context);
  }

  Sweep<T> sweep(Context& context, ConstView<T> directions) const override {
    const Index count = directions.rows;
    const Tile<T> columns = with_offsets(directions);
    Matrix<T> y(summary_.rows, count);
    const auto part = [&](Index task, Tile<T>& result, int /*worker*/) {
      const MatrixView<T> block = y.view().row_range(blocks_[task].first, blocks_[task].count);
      multiply_block(blocks_[task], columns, y.view());
      multiply_transposed(task, block, result);
      gemm<T>(result.view().row_range(summary_.cols, count), block.transposed(), block);
    };
    const Matrix<double> sums =
        sum_parts<T>(context, std::ssize(blocks_), summary_.cols + count, count, part);
    Matrix<double> moments = centred_moments(sums.view().row_range(0, summary_.cols), y.view());
    return {std::move(y), std::move(moments),
            Matrix<double>(sums.view().row_range(summary_.cols, count))};
  }

  Matrix<T> coordinates(Context& context, ConstView<T> directions) const override {
    const Tile<T> columns = with_offsets(directions);
    Matrix<T> y(summary_.rows, directions.rows);
    context.for_each(std::ssize(blocks_), [&](Index task, int /*worker*/) {
      multiply_block(blocks_[task], columns, y.view());
    });
    return y;
  }

  Matrix<double> moments(Context& context, ConstView<T> y) const override {
    const auto part = [&](Index task, Tile<T>& result, int /*worker*/) {
      multiply_transposed(task, y.row_range(blocks_[task].first, blocks_[task].count), result);
    };
    return centred_moments(
        sum_parts<T>(context, std::ssize(blocks_), summary_.cols, y.cols, part).view(), y);
  }

  std::optional<double> squared_distance(Context& context, ConstView<T> y,
                                         ConstView<T> b) const override {
    const double entries = static_cast<double>(summary_.rows) * static_cast<double>(summary_.cols);
    if (entries > 3e7 + 64 * static_cast<double>(matrix_->values.size())) return std::nullopt;
    return distance_by_blocks<T>(context, y, b, [&](Range rows, MatrixView<T> to, int /*worker*/) {
      for (Index i = rows.first; i < rows.end(); ++i) {
        T* const row = to.row(i - rows.first);
        for (Index j = 0; j < to.cols; ++j) row[j] = static_cast<T>(-remaining_(0, j));
        for (Index e = matrix_->offsets[i]; e < matrix_->offsets[i + 1]; ++e) {
          row[matrix_->columns[e]] += matrix_->values[e];
        }
      }
    });
  }

 private:
  MatrixView<const T> stored_values() const {
    return row_major(matrix_->values.data(), 1, std::ssize(matrix_->values));
  }
  double stored_squares() const { return sum_of_squares<T>(stored_values()); }

  void adjust(Context& context, const Source<T>& source, bool center) {
    require_finite(context, source);
    if (center) summary_.mean = column_means(context, source, {});
    auto [rows, remaining] = centre_full_columns<T>(
        *matrix_, center ? summary_.mean : std::vector<double>(summary_.cols));
    adjusted_ = std::move(rows);
    matrix_ = &adjusted_;
    if (!well_scaled(stored_squares())) {
      summary_.scale = scale_for<T>(largest_magnitude<T>(stored_values()));
      for (T& value : adjusted_.values) value *= static_cast<T>(summary_.scale);
    }
    for (Index j = 0; j < summary_.cols; ++j) remaining_(0, j) = remaining[j] * summary_.scale;
  }

  /// Blocks have enough entries to pay for a sweep over their share of the moments.
  void cut_blocks(Context& context) {
    const Index least = std::max<Index>(12 * summary_.cols, 16384);
    for (Index first = 0, end = 1; end <= summary_.rows; ++end) {
      const Index work = matrix_->offsets[end] - matrix_->offsets[first] + end - first;
      if (work < least && end < summary_.rows) continue;
      blocks_.push_back({first, end - first});
      first = end;
    }
    transposes_.resize(blocks_.size());
    context.for_each(std::ssize(blocks_), [&](Index task, int /*worker*/) {
      transposes_[task] = transpose_rows(*matrix_, blocks_[task]);
    });
  }

  /// Vᵀ, and below it the row −dᵀVᵀ that every row of Y starts from.
  Tile<T> with_offsets(MatrixView<const T> directions) const {
    Tile<T> columns(summary_.cols + 1, directions.rows);
    load<T>(directions.transposed(), columns.top(summary_.cols));
    gemm<T>(columns.view().row_range(summary_.cols, 1), Matrix<T>(remaining_.view()).view(),
            directions.transposed(), -1);
    return columns;
  }

  static void add_row(T* to, const SparseMatrix<T>& matrix, Index i, MatrixView<const T> dense) {
    const Range entries{matrix.offsets[i], matrix.offsets[i + 1] - matrix.offsets[i]};
    if (entries.count > 0) add_sparse_times_dense<T>(to, matrix, entries, dense);
  }

  void multiply_block(Range rows, const Tile<T>& columns, MatrixView<T> y) const {
    for (Index i = rows.first; i < rows.end(); ++i) {
      std::copy_n(columns.row(summary_.cols), y.cols, y.row(i));
      add_row(y.row(i), *matrix_, i, columns.view());
    }
  }

  void multiply_transposed(Index block, MatrixView<const T> y, Tile<T>& result) const {
    for (Index j = 0; j < summary_.cols; ++j) {
      std::fill_n(result.row(j), y.cols, T{0});
      add_row(result.row(j), transposes_[block], j, y);
    }
  }

  /// YᵀX from SᵀY.
  Matrix<double> centred_moments(MatrixView<const double> stored, MatrixView<const T> y) const {
    Matrix<double> moments(y.cols, summary_.cols);
    load<double>(stored.transposed(), moments.view());
    if (summary_.mean.empty()) return moments;
    Matrix<double> sums = Matrix<double>::zeros(y.cols, 1);
    add_column_sums<T>(sums.data(), y);
    gemm<double>(moments.view(), sums.view(), remaining_.view(), -1, 1);
    return moments;
  }

  const SparseMatrix<T>* matrix_;
  SparseMatrix<T> adjusted_;
  Matrix<double> remaining_;
  std::vector<Range> blocks_;
  std::vector<SparseMatrix<T>> transposes_;
};

}  // namespace

template <class T>
std::unique_ptr<DataMatrix<T>> make_data_matrix(Context& context, const Source<T>& source,
                                                bool center) {
  context.stage("measuring");
  if (source.sparse()) return std::make_unique<SparseData<T>>(context, source, center);
  return std::make_unique<DenseData<T>>(context, source, center);
}

template std::unique_ptr<DataMatrix<float>> make_data_matrix(Context&, const Source<float>&, bool);
template std::unique_ptr<DataMatrix<double>> make_data_matrix(Context&, const Source<double>&,
                                                              bool);

}  // namespace sketchmul
