#include "estimators/diagnose/diagnose_pass.hpp"

#include <numeric>

#include "core/random.hpp"
#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"
#include "kernels/sweeps.hpp"
#include "plan/directions.hpp"
#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/mapped_matrix.hpp"
#include "source/moments.hpp"
#include "source/norms.hpp"
#include "steps/deflation.hpp"

namespace sketchmul {
namespace {

// A side is multiplied by its leading directions, and by random ones that stand for all the rest.
constexpr Index leading = 8;
constexpr Index probes = 16;

double squared_sum(const std::vector<double>& values) {
  return std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
}

template <class T>
Tile<T> some_terms(Context& context, const Source<T>& source) {
  const Index most = std::clamp<Index>((Index{1} << 24U) / source.width(), leading, 512);
  const std::vector<Index> terms = evenly_spaced(source.terms(), most);
  Tile<T> rows(std::ssize(terms), source.width());
  source.gather(terms, rows.view());
  if (!std::isfinite(sum_of_squares<T>(rows.view()))) require_finite(context, source);
  return rows;
}

template <class T>
Matrix<T> choose_directions(Context& context, MatrixView<const T> rows,
                            const RandomStream& stream) {
  Matrix<T> directions(std::min(leading + probes, rows.cols), rows.cols);
  stream.fill_normal(0, directions.view());
  const MatrixView<T> top = directions.view().row_range(0, std::min(leading, rows.cols));
  for (int round = 0; round < 2; ++round) {
    copy(leading_directions<T>(context, rows, top.rows, top).view(), top);
  }
  orthonormalize_rows(directions.view());
  return directions;
}

/// One side X, rescaled if its entries are far from one, and what a sweep has found in it.
template <class T>
struct Look {
  Look(Context& context, const Source<T>& original, const RandomStream& stream) {
    Tile<T> rows = some_terms(context, original);
    const double largest = largest_magnitude<T>(rows.view());
    if (std::isnormal(largest) && std::abs(std::ilogb(largest)) > 10) {
      rescaled = view_of<T>(original, {.scales = std::vector<double>(
                                           original.width(), std::exp2(-std::logb(largest)))});
      rows = some_terms(context, *rescaled);
    }
    const Source<T>& source = rescaled ? *rescaled : original;
    const Matrix<T> directions = choose_directions<T>(context, rows.view(), stream);
    context.stage("weighing terms");
    sweep = matrix.emplace(source).sweep(context, directions.view());
    if (sweep.squared_norms.size() == 0) norms = term_norms(context, source);
    for (Index k = 0; k < sweep.squared_norms.rows(); ++k) {
      norms.push_back(std::sqrt(sweep.squared_norms(k, 0)));
    }
    if (!std::isfinite(squared_sum(norms) + sum_of_squares<double>(sweep.moments.view()))) {
      require_finite(context, original);
      throw DataError("the entries of " + source.name().matrix +
                      " differ too widely to be squared");
    }
  }

  /// ‖X‖₂² is at least that of X's fit by its coordinates, and at least that of any row.
  double stable_rank(Context& context) const {
    const MatrixView<const double> overlap = sweep.overlap.view();
    std::vector<double> squares(overlap.rows);
    for (Index j = 0; j < overlap.rows; ++j) squares[j] = overlap(j, j);
    const Matrix<double> fit = regress(context, overlap, sweep.moments.view(), squares).factor;
    const Matrix<double> inner = multiplied<double>(fit.view(), fit.view().transposed());
    const double top = std::max(std::pow(*std::max_element(norms.begin(), norms.end()), 2),
                                symmetric_eigensystem(inner.view()).values.front());
    return top > 0 ? std::max(squared_sum(norms) / top, 1.0) : 0;
  }

  std::unique_ptr<Source<T>> rescaled;
  std::optional<MappedMatrix<T>> matrix;
  Sweep<T> sweep;
  std::vector<double> norms;  ///< Of the rows of X.
};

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
    looks.emplace_back(context, *sources[s], RandomStream(seed, Purpose::probe, s));
    figures.stable_ranks[s] = looks.back().stable_rank(context);
  }
  for (Index k = 0; k < left.terms(); ++k) {
    figures.weights[k] = looks.front().norms[k] * looks.back().norms[k];
  }
  figures.squared_norms = squared_sum(looks.front().norms) * squared_sum(looks.back().norms);
  const int narrow = left.width() <= right.width() ? 0 : 1;
  const Matrix<double> images =
      looks.size() == 1
          ? std::move(looks[0].sweep.moments)
          : looks[1 - narrow].matrix->moments(context, looks[narrow].sweep.coordinates.view());
  figures.squared_norm = estimate_squared_norm(images.view(), sources[narrow]->width());
  return figures;
}

template ProductFigures measure_product(Context&, const Source<float>&, const Source<float>&,
                                        std::uint64_t);
template ProductFigures measure_product(Context&, const Source<double>&, const Source<double>&,
                                        std::uint64_t);

}  // namespace sketchmul
