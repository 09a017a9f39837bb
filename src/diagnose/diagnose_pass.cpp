#include "diagnose/diagnose_pass.hpp"

#include <numeric>

#include "gemm/multiply_sources.hpp"
#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"
#include "kernels/sweeps.hpp"
#include "pass/norms.hpp"
#include "random/stream.hpp"
#include "steps/deflation.hpp"

namespace sketchmul {
namespace {

// A side is multiplied by its leading directions, and by random ones that stand for all the rest.
constexpr Index leading = 8;
constexpr Index probes = 16;

/// X below is the side times `scale`, and V its orthonormal directions.
template <class T>
struct Look {
  T scale = 1;
  std::vector<double> norms;  ///< Of the rows of X.
  Matrix<T> coordinates;      ///< Y = X·Vᵀ
  Matrix<double> moments;     ///< YᵀX
};

template <class T>
void scale_rows(Tile<T>& rows, T scale) {
  for (Index i = 0; i < rows.rows(); ++i) scale_row(rows.row(i), rows.cols(), scale, rows.row(i));
}

/// Evenly spaced terms, scaled by the power of two that is returned in `scale`.
template <class T>
Tile<T> some_terms(Context& context, const Source<T>& source, T& scale) {
  const Index most = std::clamp<Index>((Index{1} << 24U) / source.width(), leading, 512);
  std::vector<Index> terms(std::min(source.terms(), most));
  for (Index i = 0; i < std::ssize(terms); ++i) terms[i] = i * source.terms() / std::ssize(terms);
  Tile<T> rows(std::ssize(terms), source.width());
  source.gather(terms, rows.view());
  const double largest = largest_magnitude<T>(rows.view());
  if (std::isnormal(static_cast<T>(largest)))
    scale = static_cast<T>(std::exp2(-std::logb(largest)));
  scale_rows(rows, scale);
  if (!std::isfinite(sum_of_squares<T>(rows.view()))) require_finite(context, source);
  return rows;
}

template <class T>
Matrix<T> choose_directions(Context& context, MatrixView<const T> rows,
                            const RandomStream& stream) {
  Matrix<T> directions(std::min(leading + probes, rows.cols), rows.cols);
  stream.fill_normal(0, directions.view());
  const MatrixView<T> top = directions.view().row_range(0, std::min(leading, rows.cols));
  for (int step = 0; step < 4; ++step) {
    orthonormalize_rows(top);
    copy(project<T>(context, rows, top).sides[0].moments.view(), top);
  }
  orthonormalize_rows(directions.view());
  return directions;
}

/// Yᵀ·(the source times `scale`).
template <class T>
Matrix<double> moments_with(Context& context, const Matrix<T>& y, const Source<T>& source,
                            T scale) {
  const auto coordinates = make_source<T>(y, {source.name().matrix});
  const Matrix<T> unscaled = multiply_sources(context, *coordinates, source);
  Matrix<double> moments = Matrix<double>::zeros(y.cols(), source.width());
  add_to<T>(moments.view(), unscaled.view(), scale);
  return moments;
}

template <class T>
void look_at_sparse(Context& context, const Source<T>& source, const Matrix<T>& directions,
                    Look<T>& look) {
  look.norms = term_norms(context, source);
  for (double& norm : look.norms) norm *= look.scale;
  Tile<T> columns(directions.view().transposed());
  scale_rows(columns, look.scale);
  look.coordinates = zero_matrix<T>(context, source.terms(), columns.cols());
  add_sparse_product<T>(context, *source.sparse(), columns.view(), look.coordinates.view());
  look.moments = moments_with(context, look.coordinates, source, look.scale);
}

template <class T>
void look_at_dense(Context& context, const Source<T>& source, const Matrix<T>& directions,
                   Look<T>& look) {
  Side<T> side{&source, ColumnMap<T>(source.width())};
  std::fill_n(side.map.scale(), source.width(), look.scale);
  const Basis<T> basis(directions.view());
  SideProjection<T> seen = std::move(project<T>(context, {&side, 1}, {&basis, 1}, false).sides[0]);
  for (Index k = 0; k < source.terms(); ++k)
    look.norms.push_back(std::sqrt(seen.squared_norms(k, 0)));
  look.coordinates = std::move(seen.coordinates);
  look.moments = std::move(seen.moments);
}

double squared_sum(const std::vector<double>& values) {
  return std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
}

/// ‖X‖₂² is at least that of X's fit by its coordinates, and at least that of any row.
template <class T>
double stable_rank(Context& context, const Look<T>& look, const Matrix<T>& directions) {
  const Matrix<double> overlap = multiplied<double>(
      look.moments.view(), Matrix<double>(directions.view().transposed()).view());
  std::vector<double> squares(overlap.rows());
  for (Index j = 0; j < overlap.rows(); ++j) squares[j] = overlap(j, j);
  const Matrix<double> fit = regress(context, overlap.view(), look.moments.view(), squares).factor;
  double top = std::pow(*std::max_element(look.norms.begin(), look.norms.end()), 2);
  const Matrix<double> inner = multiplied<double>(fit.view(), fit.view().transposed());
  for (const double value : symmetric_eigensystem(inner.view()).values) top = std::max(top, value);
  return top > 0 ? std::max(squared_sum(look.norms) / top, 1.0) : 0;
}

template <class T>
Look<T> look_at(Context& context, const Source<T>& source, const RandomStream& stream,
                double& rank) {
  Look<T> look;
  const Matrix<T> directions =
      choose_directions<T>(context, some_terms(context, source, look.scale).view(), stream);
  context.stage("weighing terms");
  (source.sparse() ? look_at_sparse<T> : look_at_dense<T>)(context, source, directions, look);
  if (!std::isfinite(squared_sum(look.norms) + sum_of_squares<double>(look.moments.view()))) {
    require_finite(context, source);
    throw DataError("the entries of " + source.name().matrix + " differ too widely to be squared");
  }
  rank = stable_rank(context, look, directions);
  return look;
}

/// ‖M‖² from the rows of V·M: exactly along the leading directions, and by proportion elsewhere.
double estimate_squared_norm(MatrixView<const double> images, Index width) {
  if (images.rows == width) return sum_of_squares<double>(images);
  return sum_of_squares<double>(images.row_range(0, leading)) +
         sum_of_squares<double>(images.row_range(leading, probes)) *
             static_cast<double>(width - leading) / probes;
}

}  // namespace

template <class T>
ProductFigures measure_product(Context& context, const Source<T>& left, const Source<T>& right,
                               std::uint64_t seed) {
  ProductFigures figures{std::vector<double>(left.terms())};
  if (left.terms() == 0 || left.width() == 0 || right.width() == 0) return figures;
  const Source<T>* sources[2] = {&left, &right};
  std::vector<Look<T>> looks;
  for (int s = 0; s < (&left == &right ? 1 : 2); ++s) {
    const RandomStream stream(seed, Purpose::probe, s);
    looks.push_back(look_at(context, *sources[s], stream, figures.stable_ranks[s]));
  }
  for (Index k = 0; k < left.terms(); ++k) {
    figures.weights[k] = looks.front().norms[k] * looks.back().norms[k];
  }
  figures.squared_norms = squared_sum(looks.front().norms) * squared_sum(looks.back().norms);
  const int narrow = left.width() <= right.width() ? 0 : 1;
  const Matrix<double> images = looks.size() == 1
                                    ? std::move(looks[0].moments)
                                    : moments_with(context, looks[narrow].coordinates,
                                                   *sources[1 - narrow], looks[1 - narrow].scale);
  figures.squared_norm = estimate_squared_norm(images.view(), sources[narrow]->width());
  return figures;
}

template ProductFigures measure_product(Context&, const Source<float>&, const Source<float>&,
                                        std::uint64_t);
template ProductFigures measure_product(Context&, const Source<double>&, const Source<double>&,
                                        std::uint64_t);

}  // namespace sketchmul
