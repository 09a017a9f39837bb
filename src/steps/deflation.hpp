#pragma once

#include "gemm/multiply.hpp"
#include "steps/residuals.hpp"

namespace sketchmul {

/// The least-squares fit of rows X by their coordinates Y.
struct Regression {
  Matrix<double> whitening;  ///< K, with KᵀK = (YᵀY)⁺ once nearly dependent directions are dropped.
  Matrix<double> factor;  ///< F = K·YᵀX, so that the fit's Gram matrix is FᵀF.
};

/// `squares` holds the squared norm of each column of Y before any centring.
Regression regress(Context& context, MatrixView<const double> overlap,
                   MatrixView<const double> moments, std::span<const double> squares);

/// The product as a few exact terms plus one residual term for each original one. With no
/// directions and no centring, the residual terms are the terms.
template <class T>
class Deflation {
 public:
  /// For the finite result of `Project` on the chunk, whose terms it then weighs. The chunk's
  /// problem and state must outlive this.
  Deflation(Context& context, const Chunk<T>& chunk, std::span<const Basis<T>> bases,
            const ProjectionSums<T>& sums);

  const Chunk<T>& chunk() const { return chunk_; }
  const Problem<T>& problem() const { return chunk_.problem; }
  Panel<const T> exact_terms() const { return {exact_.front().view(), exact_.back().view()}; }
  /// The norm of the sum of the exact terms.
  double exact_norm() const { return exact_norm_; }
  /// What stands for the terms' mass in the allowance for rounding.
  double magnitude() const { return magnitude_; }

  const ResidualModels<T>& models() const { return models_; }
  /// Of the bounds on the residual terms' weights.
  const WeightProfile& weights() const { return weights_; }

 private:
  void split_gram(Context& context, const Projection<T>& projection);
  void split_cross(Context& context, const Projection<T>& projection,
                   std::span<const Basis<T>> bases);
  void add_model(MatrixView<const double> fit, const Projection<T>& projection, std::size_t side);
  void weigh(Context& context, std::span<const Basis<T>> bases);

  Chunk<T> chunk_;
  ResidualModels<T> models_ = std::make_shared<std::vector<Tile<T>>>();
  std::vector<Matrix<T>> exact_;
  WeightProfile weights_;
  double exact_norm_ = 0;
  double magnitude_ = 0;
};

}  // namespace sketchmul
