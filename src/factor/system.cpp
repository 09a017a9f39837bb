#include "factor/system.hpp"

#include <cmath>
#include <numeric>

#include "engine/algebra.hpp"
#include "estimators/apply_sketch.hpp"
#include "estimators/rescaling.hpp"

namespace sketchmul {

template <class T>
System::System(Context& context, const Source<T>& a, const Source<T>& b,
               const LstsqOptions& options)
    : roots_(options.weights ? square_roots(*options.weights) : std::vector<double>(a.terms(), 1)),
      means_(a.width()),
      constant_(a.width()),
      // A ridge gives every direction a meaning, however little of it the entries resolve.
      rule_(options.ridge > 0 ? entry_rounding<double> : entry_rounding<T>, a.terms(), a.width(),
            std::vector<double>(a.width())) {
  require_finite(context, b);
  const RowMap of_b =
      options.center ? column_moments(context, b, {roots_}).centring(roots_) : RowMap{roots_};
  target_means_ = options.center ? of_b.means : std::vector<double>(b.width());
  Tile<double> scratch;
  targets_ = Matrix<double>(view_of<double>(b, of_b)->read({0, b.terms()}, scratch));
  for (const double norm : column_norms(targets_.view())) {
    if (!std::isfinite(norm)) throw DataError("the norm of a column of b overflows");
    target_scales_.push_back(unit_scale<double>(norm));
  }
  scale_rows(targets_.view().transposed(), target_scales_);

  if constexpr (std::is_same_v<T, double>) {
    if (!options.center && !options.weights) x_.emplace(a);
  }
  if (x_) return;
  RowMap map{roots_};
  if (options.center) {
    const ColumnMoments centre = column_moments(context, a, {roots_});
    map = centre.centring(roots_);
    means_ = centre.means;
    const double root_of_weight = norm_of(row_major(roots_.data(), 1, a.terms()));
    for (Index j = 0; j < a.width(); ++j) {
      const double rounding = rule_.rounding * std::abs(means_[j]);
      constant_[j] = centre.deviations[j] <= rounding;
      map.scales.push_back(constant_[j] ? 0 : 1);
      rule_.noise[j] = map.scales[j] * rounding * root_of_weight;
    }
  }
  weighted_ = view_of<double>(a, std::move(map));
  x_.emplace(*weighted_);
}

double System::intercept(Index k, std::span<const double> x) const {
  return target_means_[k] - std::inner_product(x.begin(), x.end(), means_.begin(), 0.0);
}

Matrix<double> System::sketched(Context& context, const Sketch& sketch) const {
  Matrix<double> result = apply_sketch(context, sketch, x_->source());
  const std::span<const double> remaining = x_->remainder().means;
  if (remaining.empty()) return result;
  const Matrix<double> roots =
      apply_sketch(context, sketch, *make_source<double>(row_major(roots_.data(), rows(), 1), {}));
  multiply<double>(context, roots.view(), row_major(remaining.data(), 1, cols()), result.view(), -1,
                   1);
  return result;
}

Gradients System::gradients(Context& context, MatrixView<const double> vectors,
                            bool from_targets) const {
  Matrix<double> negated(vectors);
  scale_rows(negated.view(), std::vector<double>(vectors.rows, -1));
  Sweep<double> sweep =
      x_->sweep(context, negated.view(), from_targets ? targets() : MatrixView<const double>());
  Gradients result{std::move(sweep.moments), {}};
  for (Index k = 0; k < vectors.rows; ++k) result.squares.push_back(sweep.overlap(k, k));
  return result;
}

template System::System(Context&, const Source<float>&, const Source<float>&, const LstsqOptions&);
template System::System(Context&, const Source<double>&, const Source<double>&,
                        const LstsqOptions&);

}  // namespace sketchmul
