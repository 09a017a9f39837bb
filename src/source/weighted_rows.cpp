#include "source/weighted_rows.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "core/compensated_sum.hpp"
#include "kernels/weigh.hpp"
#include "sketchmul/error.hpp"
#include "source/centring.hpp"
#include "source/finite.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

// So many rows are added plainly, before their sums join the compensated ones.
constexpr Index rows_in_a_run = 64;
// A variance may lose three bits to cancellation before its column is measured again.
constexpr double most_cancellation = 8;
constexpr int most_moment_passes = 8;
// It stands for every square that underflowed.
constexpr double least_square = 0x1p-900;

template <class T>
MatrixView<const T> with_contiguous_rows(MatrixView<const T> rows, Tile<T>& tile) {
  if (rows.col_stride == 1) return rows;
  tile.reserve(rows.rows, rows.cols);
  load<T>(rows, tile.top(rows.rows));
  return tile.top(rows.rows);
}

/// The same matrix, with the zeros of some columns stored.
template <class T>
SparseMatrix<T> with_full_columns(const SparseMatrix<T>& matrix, const std::vector<Index>& full) {
  return centre_sparse<T>(matrix, ColumnMap<T>(matrix.cols).view(), {full});
}

/// The roots, scaled so that their squares add up to 1.
std::vector<double> unit_roots(std::span<const double> roots, Index rows) {
  std::vector<double> unit(roots.begin(), roots.end());
  unit.resize(rows, 1);
  const double largest = *std::max_element(unit.begin(), unit.end());
  CompensatedSum total;
  for (const double root : unit) total.add((root / largest) * (root / largest));
  const double norm = largest * std::sqrt(total.value());
  for (double& root : unit) root /= norm;
  return unit;
}

/// Of one column's d = (x − origin)·scale, under weights that add up to 1.
struct DeviationSums {
  CompensatedSum mean;
  CompensatedSum square;
  double farthest = 0;  ///< The largest |x − origin| in a row that has any weight.

  void add(double mean_part, double square_part, double distance) {
    mean.add(mean_part);
    square.add(square_part);
    farthest = std::max(farthest, distance);
  }
  double variance() const { return square.value() - mean.value() * mean.value() + least_square; }
  double cancellation() const {
    return variance() > 0 ? square.value() / variance() : std::numeric_limits<double>::infinity();
  }
};

/// Measures columns around an origin and at a scale that it moves until no digits are lost.
template <class T>
class MomentPasses {
 public:
  MomentPasses(const Source<T>& source, std::span<const double> roots)
      : source_(source),
        roots_(unit_roots(roots, source.terms())),
        origins_(source.width()),
        scales_(source.width(), 1) {
    if (source.sparse()) {
      find_full_columns(*source.sparse());
    } else {
      start_near_means();
    }
  }

  WeightedMoments run(Context& context) {
    for (int pass = 1;; ++pass) {
      const std::vector<DeviationSums> sums =
          source_.sparse() ? sum_sparse(full_.empty() ? *source_.sparse() : filled_)
                           : sum_dense(context);
      if (pass == most_moment_passes || !adjust(context, sums)) return moments(sums);
    }
  }

 private:
  void find_full_columns(const SparseMatrix<T>& matrix) {
    std::vector<double> shares(matrix.cols);
    for (Index i = 0; i < matrix.rows; ++i) {
      for (Index e = matrix.offsets[i]; e < matrix.offsets[i + 1]; ++e) {
        shares[matrix.columns[e]] += roots_[i] * roots_[i];
      }
    }
    for (Index j = 0; j < matrix.cols; ++j) {
      if (shares[j] > 0.5) full_.push_back(j);
    }
    if (!full_.empty()) filled_ = with_full_columns(matrix, full_);
  }

  /// From a few rows that are evenly spaced in weight.
  void start_near_means() {
    std::vector<Index> terms;
    double passed = 0.5;
    for (Index k = 0; k < source_.terms(); ++k) {
      passed += rough_centring_terms * roots_[k] * roots_[k];
      if (passed < 1) continue;
      terms.push_back(k);
      passed -= std::floor(passed);
    }
    Tile<T> rows(std::ssize(terms), source_.width());
    source_.gather(terms, rows.view());
    ColumnMap<T> map(source_.width());
    shift_to_mean<T>(map, rows.view());
    std::copy_n(map.shift(), source_.width(), origins_.begin());
  }

  std::vector<DeviationSums> sum_sparse(const SparseMatrix<T>& matrix) const {
    std::vector<DeviationSums> sums(matrix.cols);
    for (Index i = 0; i < matrix.rows; ++i) {
      for (Index e = matrix.offsets[i]; roots_[i] > 0 && e < matrix.offsets[i + 1]; ++e) {
        const Index j = matrix.columns[e];
        const double distance = matrix.values[e] - origins_[j];
        const double weighted = roots_[i] * (distance * scales_[j]);
        sums[j].add(roots_[i] * weighted, weighted * weighted, std::abs(distance));
      }
    }
    return sums;
  }

  void add_run(MatrixView<const T> rows, Index first, std::vector<DeviationSums>& sums) const {
    std::vector<double> means(rows.cols);
    std::vector<double> squares(rows.cols);
    std::vector<double> farthest(rows.cols);
    add_weighted_totals<T>(rows, &roots_[first], origins_.data(), scales_.data(),
                           {means.data(), squares.data(), farthest.data()});
    for (Index j = 0; j < rows.cols; ++j) sums[j].add(means[j], squares[j], farthest[j]);
  }

  std::vector<DeviationSums> sum_dense(Context& context) const {
    const Range all{0, source_.terms()};
    const Index block = terms_per_block<T>(source_.width(), Index{4} << 20U);
    std::vector<Tile<T>> scratch(context.threads());
    std::vector<Tile<T>> tiles(context.threads());
    std::vector<DeviationSums> sums(source_.width());
    reduce_in_order(
        context, all.pieces(block), [] { return std::vector<DeviationSums>(); },
        [&](Index task, std::vector<DeviationSums>& part, int worker) {
          const Range piece = all.piece(task, block);
          const MatrixView<const T> rows = source_.read(piece, scratch[worker]);
          part.assign(rows.cols, {});
          for (Index top = 0; top < rows.rows; top += rows_in_a_run) {
            const auto run = rows.row_range(top, std::min(rows_in_a_run, rows.rows - top));
            add_run(with_contiguous_rows(run, tiles[worker]), piece.first + top, part);
          }
        },
        [&](Index /*task*/, const std::vector<DeviationSums>& part) {
          for (std::size_t j = 0; j < sums.size(); ++j) {
            sums[j].add(part[j].mean.value(), part[j].square.value(), part[j].farthest);
          }
        });
    return sums;
  }

  /// Moves the origin or the scale of each column that lost digits, and says if any did.
  bool adjust(Context& context, const std::vector<DeviationSums>& sums) {
    bool adjusted = false;
    for (Index j = 0; j < source_.width(); ++j) {
      const double farthest = sums[j].farthest;
      const double size = farthest * scales_[j];
      if (farthest > 0 && std::isfinite(farthest) && (size < 0x1p-100 || size > 0x1p100)) {
        scales_[j] = std::ldexp(1.0, -std::clamp(std::ilogb(farthest), -1022, 1022));
        adjusted = true;
      } else if (!std::isfinite(sums[j].square.value())) {
        require_finite(context, source_);
        throw DataError(fmt::format("the spread of column {} of {} is too large; rescale it", j,
                                    source_.name().matrix));
      } else if (sums[j].cancellation() > most_cancellation) {
        origins_[j] += sums[j].mean.value() / scales_[j];
        adjusted = true;
      }
    }
    return adjusted;
  }

  WeightedMoments moments(const std::vector<DeviationSums>& sums) const {
    WeightedMoments found{.full = full_};
    double cancellation = 1;
    for (Index j = 0; j < source_.width(); ++j) {
      const double rest = sums[j].mean.value() / scales_[j];
      const double mean = origins_[j] + rest;
      const double variance = sums[j].farthest == 0 ? 0 : std::abs(sums[j].variance());
      const double deviation = std::sqrt(variance) / scales_[j];
      // Knuth's two-sum gives exactly what rounding took from the mean.
      const double moved = mean - origins_[j];
      found.means.push_back(mean);
      found.corrections.push_back((origins_[j] - (mean - moved)) + (rest - moved));
      found.deviations.push_back(deviation);
      if (variance > 0 && (variance < 0x1p-800 || deviation < 0x1p-960)) found.faint = j;
      cancellation = std::max(cancellation, sums[j].cancellation());
    }
    // Each sum errs by `unit` times the sum of its terms' magnitudes: one rounding for each row of
    // a run, and the rest for the terms, the roots and the compensated sums. So the variance errs
    // by at most 3·unit·Σd², and its root by half of that share.
    constexpr double unit = (rows_in_a_run + 24) * std::numeric_limits<double>::epsilon() / 2;
    found.error = 2 * unit * cancellation;
    return found;
  }

  const Source<T>& source_;
  std::vector<double> roots_;
  std::vector<double> origins_;
  std::vector<double> scales_;
  std::vector<Index> full_;
  SparseMatrix<T> filled_;
};

}  // namespace

void check_weights(std::span<const double> weights, std::string_view name, Index rows,
                   std::string_view matrix) {
  if (std::ssize(weights) != rows) {
    throw ShapeError(
        fmt::format("{} has {} rows, but there are {} {}", matrix, rows, weights.size(), name));
  }
  for (Index k = 0; k < rows; ++k) {
    if (weights[k] >= 0 && std::isfinite(weights[k])) continue;
    throw ArgumentError(fmt::format("each weight must be finite and at least 0, but {}[{}] is {}",
                                    name, k, weights[k]));
  }
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  if (total == 0) throw ArgumentError(fmt::format("the {} are all zero", name));
  if (!std::isfinite(total)) throw ArgumentError(fmt::format("the sum of the {} overflows", name));
}

std::vector<double> square_roots(std::span<const double> weights) {
  std::vector<double> roots(weights.begin(), weights.end());
  for (double& root : roots) root = std::sqrt(root);
  return roots;
}

template <class T>
WeightedMoments weighted_moments(Context& context, const Source<T>& source,
                                 std::span<const double> roots) {
  if (source.terms() == 0 || source.width() == 0) return {};
  context.stage("centring");
  return MomentPasses<T>(source, roots).run(context);
}

template <class T, class From>
WeightedSource<T, From>::WeightedSource(const Source<From>& source, std::span<const double> roots,
                                        const WeightedMoments& centre, std::vector<double> scales,
                                        std::optional<SourceName> name)
    : Source<T>(source.terms(), source.width(), name.value_or(source.name())),
      source_(source),
      means_(centre.means),
      corrections_(centre.corrections),
      scales_(std::move(scales)),
      remainder_{roots} {
  means_.resize(source.width());
  corrections_.resize(source.width());
  scales_.resize(source.width(), 1);
  this->limit_workspace(source.workspace());
  if (source.sparse()) weigh_sparse(centre.full);
}

template <class T, class From>
void WeightedSource<T, From>::weigh_sparse(const std::vector<Index>& full) {
  std::vector<double> remaining(this->width());
  for (Index j = 0; j < this->width(); ++j) {
    if (std::binary_search(full.begin(), full.end(), j)) continue;
    remaining[j] = std::exchange(means_[j], 0) * scales_[j];
    corrections_[j] = 0;
  }
  if (std::count(remaining.begin(), remaining.end(), 0.0) < this->width()) {
    remainder_.means = std::move(remaining);
  }
  SparseMatrix<From> filled = with_full_columns(*source_.sparse(), full);
  std::vector<T> values(filled.values.size());
  for (Index i = 0; i < filled.rows; ++i) {
    const double root = remainder_.roots.empty() ? 1 : remainder_.roots[i];
    for (Index e = filled.offsets[i]; e < filled.offsets[i + 1]; ++e) {
      const Index j = filled.columns[e];
      const double x = filled.values[e];
      const double centred = ((x - means_[j]) - corrections_[j]) * scales_[j];
      values[e] = static_cast<T>(root * (root == 0 ? x : centred));
    }
  }
  sparse_ = {filled.rows, filled.cols, std::move(filled.offsets), std::move(filled.columns),
             std::move(values)};
}

template <class T, class From>
void WeightedSource<T, From>::load_row(Index term, const From* from, T* to) const {
  const double root = remainder_.roots.empty() ? 1 : remainder_.roots[term];
  const Index width = this->width();
  if (root == 0) {
    // Such a row may be too far from the means to be centred. A NaN in it must still show.
    for (Index j = 0; j < width; ++j) to[j] = from[j] * From{0};
    return;
  }
  weigh_row(from, width, {means_.data(), corrections_.data(), scales_.data()}, root, to);
}

template <class T, class From>
MatrixView<const T> WeightedSource<T, From>::read(Range terms, Tile<T>& scratch) const {
  scratch.reserve(terms.count, this->width());
  const Index block = terms_per_block<From>(this->width(), Index{512} << 10U);
  Tile<From> original;
  Tile<From> tile;
  for (Index number = 0; number < terms.pieces(block); ++number) {
    const Range piece = terms.piece(number, block);
    const MatrixView<const From> rows = with_contiguous_rows(source_.read(piece, original), tile);
    for (Index i = 0; i < piece.count; ++i) {
      load_row(piece.first + i, rows.row(i), scratch.row(number * block + i));
    }
  }
  return scratch.top(terms.count);
}

template <class T, class From>
void WeightedSource<T, From>::gather(std::span<const Index> terms, MatrixView<T> to) const {
  Matrix<From> original(std::ssize(terms), this->width());
  source_.gather(terms, original.view());
  for (Index i = 0; i < to.rows; ++i) load_row(terms[i], original.view().row(i), to.row(i));
}

template WeightedMoments weighted_moments(Context&, const Source<float>&, std::span<const double>);
template WeightedMoments weighted_moments(Context&, const Source<double>&, std::span<const double>);
template class WeightedSource<float, float>;
template class WeightedSource<double, float>;
template class WeightedSource<double, double>;

}  // namespace sketchmul
