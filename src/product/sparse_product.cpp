#include "product/sparse_product.hpp"

#include <fmt/core.h>

#include "pass/multiply.hpp"
#include "pass/sparse_multiply.hpp"
#include "product/columns.hpp"
#include "product/correlation.hpp"
#include "product/rounding.hpp"
#include "product/sparse_columns.hpp"
#include "sampling/norms.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

// The operations that BLAS would do in the same time.
constexpr double cost_per_nonzero = 2500;
constexpr double cost_per_sparse_pair = 100;
constexpr double cost_per_dense_pair = 25;
constexpr double cost_per_dense_number = 36;

/// A side under its map to zero mean, but for `means`, which a sparse side leaves in.
template <class T>
class CentredSource final : public Source<T> {
 public:
  explicit CentredSource(Side<T> side)
      : Source<T>(side.source->terms(), side.source->width(), side.source->name()),
        side_(std::move(side)) {
    if (side_.source->sparse()) split_ = split_means(*side_.source->sparse(), side_.map.view());
    split_.means.resize(this->width());
  }

  const std::vector<double>& means() const { return split_.means; }

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    Tile<T> original;
    scratch.reserve(terms.count, this->width());
    return centred(side_.source->read(terms, original), scratch.top(terms.count));
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    Tile<T> padded(to.rows, to.cols);
    side_.source->gather(terms, padded.view());
    load<T>(centred(padded.view(), padded.view()), to);
  }

  const SparseMatrix<T>* sparse() const override {
    return side_.source->sparse() ? &split_.matrix : nullptr;
  }

 private:
  MatrixView<const T> centred(MatrixView<const T> rows, MatrixView<T> to) const {
    load_mapped<T>(rows, side_.map.view(), to);
    for (Index i = 0; sparse() && i < to.rows; ++i) {
      for (Index j = 0; j < to.cols; ++j) to(i, j) += static_cast<T>(split_.means[j]);
    }
    return to;
  }

  Side<T> side_;
  SparseSplit<T> split_;
};

/// The side with a map that only centres.
template <class T>
Side<T> centring(Call& call, Side<T> side) {
  standardise(call, side);
  for (Index j = 0; j < side.source->width(); ++j) {
    T& scale = side.map.scale()[j];
    if (scale != 0) side.map.offset()[j] /= std::exchange(scale, 1);
  }
  return side;
}

/// Multiplies, and returns Σ ‖aₖ‖‖bₖ‖, which is zero only if every term is.
template <class T>
double sum_terms(Call& call, const Source<T>& left, const Source<T>& right, MatrixView<T> out) {
  const TermNorms norms = term_norms(call.context, left, right);
  call.context.stage("multiplying");
  multiply_sparse(call.context, left, right, out);
  call.passes += 2;
  double mass = 0;
  for (Index k = 0; k < left.terms(); ++k) {
    if (norms.left[k] == 0 || norms.right[k] == 0) continue;
    mass += std::max(norms.left[k] * norms.right[k], std::numeric_limits<double>::min());
  }
  return std::min(mass, std::numeric_limits<double>::max());
}

double norm_of(const std::vector<double>& values) {
  double norm = 0;
  for (const double value : values) norm = std::hypot(norm, value);
  return norm;
}

/// out = factor·(out − n·ā·b̄ᵀ). Returns the norm of what was subtracted.
template <class T>
double subtract_means(Context& context, const Problem<T>& problem, const std::vector<double>& left,
                      const std::vector<double>& right, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  const double factor = problem.factor;
  const double weight = factor * static_cast<double>(shape.terms);
  for_each_row(context, out.rows, out.cols, [&](Index i) {
    T* const row = out.row(i);
    const double own = weight * left[i];
#pragma omp simd
    for (Index j = shape.symmetric ? i : 0; j < out.cols; ++j) {
      row[j] = static_cast<T>(factor * row[j] - own * right[j]);
    }
  });
  return weight * norm_of(left) * norm_of(right);
}

struct Magnitudes {
  double mass = 0;
  double removed = 0;
};

template <class T>
Magnitudes centred_sum(Call& call, const Problem<T>& problem, MatrixView<T> out) {
  const auto centre = [&](const Side<T>& side) {
    return std::make_shared<CentredSource<T>>(problem.mapped ? side : centring(call, side));
  };
  const auto left = centre(problem.sides.front());
  const auto right = problem.sides.size() == 1 ? left : centre(problem.sides.back());
  const double mass = problem.factor * sum_terms<T>(call, *left, *right, out);
  return {mass, subtract_means(call.context, problem, left->means(), right->means(), out)};
}

}  // namespace

template <class T>
double sparse_cost(const Problem<T>& problem) {
  const ProductShape shape = problem.shape();
  const SparseMatrix<T>* left = problem.sides.front().source->sparse();
  const SparseMatrix<T>* right = problem.sides.back().source->sparse();
  if (!left && !right) return std::numeric_limits<double>::infinity();
  const auto nonzeros = static_cast<double>((left ? left : right)->values.size());
  if (!left || !right) {
    const auto width = static_cast<double>(left ? shape.cols : shape.rows);
    return nonzeros * (cost_per_nonzero + cost_per_dense_pair * width) +
           cost_per_dense_number * width * static_cast<double>(shape.terms);
  }
  double pairs = 0;
  for (Index k = 0; k < shape.terms; ++k) {
    pairs += static_cast<double>(left->offsets[k + 1] - left->offsets[k]) *
             static_cast<double>(right->offsets[k + 1] - right->offsets[k]);
  }
  return nonzeros * cost_per_nonzero + cost_per_sparse_pair * (shape.symmetric ? pairs / 2 : pairs);
}

template <class T>
Estimate sparse_product(Call& call, const Problem<T>& problem, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  const Magnitudes sizes = problem.centred || problem.mapped
                               ? centred_sum(call, problem, out)
                               : Magnitudes{sum_terms(call, *problem.sides.front().source,
                                                      *problem.sides.back().source, out)};
  const double norm = mirror_and_measure(call.context, out, shape.symmetric);
  if (!std::isfinite(norm)) {
    throw DataError(
        fmt::format("the product overflows float{}; scale the input down", 8 * sizeof(T)));
  }
  double bound = rounding_allowance<T>(shape, norm + sizes.removed, sizes.mass);
  if (problem.unit_diagonal) {
    bound += rescaling_change<T>(call.context, out, problem.sides[0].map.view().row(1));
  }
  return {Method::exact, norm, bound, shape.terms};
}

template double sparse_cost(const Problem<float>&);
template double sparse_cost(const Problem<double>&);
template Estimate sparse_product(Call&, const Problem<float>&, MatrixView<float>);
template Estimate sparse_product(Call&, const Problem<double>&, MatrixView<double>);

}  // namespace sketchmul
