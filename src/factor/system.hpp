#pragma once

#include <cmath>
#include <numeric>

#include "engine/algebra.hpp"
#include "estimators/rescaling.hpp"
#include "estimators/sketch.hpp"
#include "factor/triangular.hpp"
#include "sketchmul/lstsq.hpp"
#include "source/mapped_matrix.hpp"

namespace sketchmul {

/// The problem min ‖Xx − t‖ that is left once A and b are centred and weighted, in float64. X is
/// never formed, and each column of t is scaled by a power of two to about unit length. A column
/// of A that differs from its mean by rounding alone is a column of zeros in X.
class System {
 public:
  /// The source of A must outlive this object. Throws DataError if b is not finite.
  template <class T>
  System(Context& context, const Source<T>& a, const Source<T>& b, const LstsqOptions& options)
      : roots(options.weights ? square_roots(*options.weights) : std::vector<double>(a.terms(), 1)),
        map{roots, std::vector<double>(a.width()), std::vector<double>(a.width()),
            std::vector<double>(a.width(), 1)},
        // A ridge gives every direction a meaning, however little of it the entries resolve.
        rule(options.ridge > 0 ? entry_rounding<double> : entry_rounding<T>, a.terms(), a.width(),
             std::vector<double>(a.width())) {
    require_finite(context, b);
    const RowMap of_b =
        options.center ? column_moments(context, b, {roots}).centring(roots) : RowMap{roots};
    target_means_ = options.center ? of_b.means : std::vector<double>(b.width());
    Tile<double> scratch;
    targets = Matrix<double>(view_of<double>(b, of_b)->read({0, b.terms()}, scratch));
    for (const double norm : column_norms(targets.view())) {
      if (!std::isfinite(norm)) throw DataError("the norm of a column of b overflows");
      target_scales.push_back(unit_scale<double>(norm));
    }
    scale_rows(targets.view().transposed(), target_scales);

    if constexpr (std::is_same_v<T, double>) {
      if (!options.center && !options.weights) x_.emplace(a);
    }
    if (x_) return;
    if (options.center) {
      const ColumnMoments centre = column_moments(context, a, {roots});
      map = centre.centring(roots);
      const double root_of_weight = norm_of(row_major(roots.data(), 1, a.terms()));
      for (Index j = 0; j < a.width(); ++j) {
        const double rounding = rule.rounding * std::abs(map.means[j]);
        map.scales.push_back(centre.deviations[j] <= rounding ? 0 : 1);
        rule.noise[j] = map.scales[j] * rounding * root_of_weight;
      }
    }
    view_ = view_of<double>(a, map);
    x_.emplace(*view_);
  }

  const Source<double>& x() const { return x_->source(); }

  /// The intercept that goes with a solution for column k of b itself.
  double intercept(Index k, std::span<const double> x) const {
    return target_means_[k] - std::inner_product(x.begin(), x.end(), map.means.begin(), 0.0);
  }

  /// SᵀX. Throws DataError if it is not finite.
  Matrix<double> sketched(Context& context, const Sketch& sketch) const {
    Matrix<double> result = apply_sketch(context, sketch, x());
    const std::span<const double> remaining = x().remainder().means;
    if (remaining.empty()) return result;
    const auto column = make_source<double>(row_major(roots.data(), x().terms(), 1), {});
    multiply<double>(context, apply_sketch(context, sketch, *column).view(),
                     row_major(remaining.data(), 1, x().width()), result.view(), -1, 1);
    return result;
  }

  /// One pass for each row v, with r = t − X·v if `from_targets`, and r = −X·v otherwise. The
  /// moments are Xᵀr, and the diagonal of the overlap is ‖r‖².
  Sweep<double> residuals(Context& context, MatrixView<const double> vectors,
                          bool from_targets) const {
    Matrix<double> negated(vectors);
    scale_rows(negated.view(), std::vector<double>(vectors.rows, -1));
    return x_->sweep(context, negated.view(), from_targets ? targets : Matrix<double>());
  }

  std::vector<double> roots;  ///< Of the weights.
  RowMap map;  ///< From A to X. A column's scale is 0 if centring leaves only rounding of it.
  RankRule rule;
  Matrix<double> targets;  ///< t, with a column for each right-hand side.
  std::vector<double> target_scales;

 private:
  std::vector<double> target_means_;
  std::unique_ptr<Source<double>> view_;  // Null if A can be used as it is.
  std::optional<MappedMatrix<double>> x_;
};

}  // namespace sketchmul
