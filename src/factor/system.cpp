#include "factor/system.hpp"

#include <cmath>
#include <numeric>

#include "engine/algebra.hpp"
#include "estimators/sketch/apply.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/moments.hpp"
#include "source/norms.hpp"

namespace sketchmul {

template <class T>
System::System(Context& context, const Source<T>& a, const Source<T>& b,
               const LstsqOptions& options)
    : roots_(options.weights ? square_roots(*options.weights) : std::vector<double>(a.terms(), 1)),
      means_(a.width()),
      // A ridge gives every direction a meaning, however little of it the entries resolve.
      rule_(options.ridge > 0 ? entry_rounding<double> : entry_rounding<T>, a.terms(), a.width(),
            std::vector<double>(a.width())) {
  load_targets(context, b, options.center);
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
      map.scales.push_back(centre.deviations[j] > rounding ? 1 : 0);
      rule_.noise[j] = map.scales[j] * rounding * root_of_weight;
    }
  }
  weighted_ = view_of<double>(a, std::move(map));
  x_.emplace(*weighted_);
}

template <class T>
void System::load_targets(Context& context, const Source<T>& b, bool center) {
  require_finite(context, b);
  const RowMap map =
      center ? column_moments(context, b, {roots_}).centring(roots_) : RowMap{roots_};
  target_means_ = center ? map.means : std::vector<double>(b.width());
  targets_ = Matrix<double>(b.terms(), b.width());
  MappedMatrix<double>(*view_of<double>(b, map)).write({0, b.terms()}, targets_.view());
  for (const double norm : column_norms(targets_.view())) {
    if (!std::isfinite(norm)) throw DataError("the norm of a column of b overflows");
    target_scales_.push_back(norm > 1e-300 ? std::ldexp(1.0, -std::ilogb(norm)) : 1);
  }
  scale_rows(targets_.view().transposed(), target_scales_);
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

double System::norm(Context& context) const {
  const std::vector<double> norms = term_norms(context, x_->source());
  return norm_of(row_major(norms.data(), 1, rows()));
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
