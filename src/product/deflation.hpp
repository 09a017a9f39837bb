#pragma once

#include "pass/multiply.hpp"
#include "product/problem.hpp"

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
  /// `projection` must be finite, and have sums if the problem is centred. The problem must outlive
  /// this.
  Deflation(Context& context, const Problem<T>& problem, std::span<const Basis<T>> bases,
            Projection<T> projection);

  const Problem<T>& problem() const { return problem_; }
  Panel<const T> exact_terms() const { return {exact_.front().view(), exact_.back().view()}; }
  /// The norm of the sum of the exact terms.
  double exact_norm() const { return exact_norm_; }
  /// What stands for the terms' mass in the allowance for rounding.
  double magnitude() const { return magnitude_; }

  /// An upper bound on the weight of each residual term.
  std::span<const T> weights() const {
    return {weights_.data(), static_cast<std::size_t>(weights_.rows())};
  }

  /// Writes residual terms to a padded panel, and their weights to `weights`. What comes out for a
  /// term does not depend on which others come with it.
  void load(std::span<const Index> terms, Panel<T> to, std::span<double> weights) const;

 private:
  void split_gram(Context& context, const Projection<T>& projection);
  void split_cross(Context& context, const Projection<T>& projection,
                   std::span<const Basis<T>> bases);
  void add_model(MatrixView<const double> fit, const Projection<T>& projection, std::size_t side);
  void bound_weights(Context& context, std::span<const Basis<T>> bases, Projection<T>& projection);

  const Problem<T>& problem_;
  // For each side: a residual row is the mapped row minus its coordinates times the model.
  std::vector<Matrix<T>> coordinates_;
  std::vector<Tile<T>> models_;
  std::vector<Matrix<T>> exact_;
  Matrix<T> weights_;
  double exact_norm_ = 0;
  double magnitude_ = 0;
};

}  // namespace sketchmul
