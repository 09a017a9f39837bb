#pragma once

#include "engine/multiply.hpp"
#include "steps/residuals.hpp"
#include "steps/summation.hpp"

namespace sketchmul {

/// The least-squares fit of rows X by their coordinates Y.
struct Regression {
  Matrix<double> whitening;  ///< K, with KᵀK = (YᵀY)⁺ once nearly dependent directions are dropped.
  Matrix<double> factor;  ///< F = K·YᵀX, so that the fit's Gram matrix is FᵀF.
  double rounding = 0;    ///< Of this algebra, relative to the sums that went in.
};

/// `squares` holds the squared norm of each column of Y before any centring.
Regression regress(Context& context, MatrixView<const double> overlap,
                   MatrixView<const double> moments, std::span<const double> squares);

/// Whether a pass's sums are far enough from overflow that its terms can be weighed and scaled up.
template <class T>
bool is_tame(const Projection<T>& projection) {
  constexpr double largest = std::is_same_v<T, float> ? 1e27 : 1e100;
  return projection.finite() &&
         std::all_of(projection.sides.begin(), projection.sides.end(),
                     [](const SideProjection<T>& side) { return side.sum_of_squares < largest; });
}

/// The norm of the sum of a few terms, from two small Gram matrices. It is never too large.
template <class T>
double norm_of_terms(Context& context, Panel<const T> terms);

/// How to weigh terms by their peaks.
template <class T>
struct PeakWeighing {
  std::vector<Tile<T>> scales;  ///< For the columns of each side.
  double cap = 0;               ///< No threshold will be higher.
};

/// The product as a few exact terms plus one residual term for each original one. With no
/// directions and no centring, the residual terms are the terms.
template <class T>
class Deflation {
 public:
  /// For the tame result of `Project` on the chunk, whose terms it then weighs: by their norms or,
  /// in a second pass, by their peaks. The chunk's problem and state must outlive this.
  Deflation(Context& context, const Chunk<T>& chunk, std::span<const Basis<T>> bases,
            const ProjectionSums<T>& sums, std::optional<PeakWeighing<T>> peaks = {});

  const Chunk<T>& chunk() const { return chunk_; }
  const Problem<T>& problem() const { return chunk_.problem; }
  Panel<const T> exact_terms() const { return {exact_.front().view(), exact_.back().view()}; }
  /// The norm of the sum of the exact terms.
  double exact_norm() const { return exact_norm_; }
  /// The most that rounding has put between the product and the sum of the exact terms and the
  /// residual ones, as they will be loaded.
  const ErrorBound& rounding() const { return rounding_; }
  /// These two need peaks. The lengths are otherwise unknown.
  const ColumnLengths& lengths() const { return lengths_; }
  PeakSampleBound sample_bound(Risk risk) const;

  const ResidualModels<T>& models() const { return models_; }
  /// Of the bounds on the residual terms' weights.
  const WeightProfile& weights() const { return weights_; }

 private:
  /// Returns the relative rounding of its algebra.
  double split_gram(Context& context, const Projection<T>& projection);
  void split_cross(Context& context, const Projection<T>& projection,
                   std::span<const Basis<T>> bases);
  void add_model(MatrixView<const double> fit, const Projection<T>& projection, std::size_t side);
  /// `algebra` is the relative rounding of the fit and of the carries.
  void weigh_by_norms(Context& context, std::span<const Basis<T>> bases,
                      const Projection<T>& projection, double algebra);
  void weigh_by_peaks(Context& context, const Projection<T>& projection, double algebra,
                      PeakWeighing<T> peaks);

  Chunk<T> chunk_;
  ResidualModels<T> models_ = std::make_shared<std::vector<ResidualModel<T>>>();
  std::vector<Matrix<T>> exact_;
  WeightProfile weights_;
  double exact_norm_ = 0;
  ErrorBound rounding_;
  ColumnLengths lengths_;
  Matrix<double> fourths_;
};

}  // namespace sketchmul
