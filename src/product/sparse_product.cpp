#include "product/sparse_product.hpp"

#include "bounds/rounding.hpp"
#include "engine/algebra.hpp"
#include "engine/sparse_multiply.hpp"
#include "plan/rates.hpp"
#include "source/norms.hpp"
#include "steps/columns.hpp"
#include "steps/partial_sum.hpp"

namespace sketchmul {
namespace {

/// A side under its map to zero mean, but for the means that a sparse side leaves in.
template <class T>
class CentredSource final : public Source<T> {
 public:
  CentredSource(const Side<T>& side, const SparseCentring& centring)
      : Source<T>(side.source->terms(), side.source->width(), side.source->name()),
        side_(side),
        means_(centring.means) {
    if (!means_.empty())
      matrix_ = centre_sparse<T>(*side.source->sparse(), side.map.view(), centring);
  }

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

  const SparseMatrix<T>* sparse() const override { return means_.empty() ? nullptr : &matrix_; }

 private:
  MatrixView<const T> centred(MatrixView<const T> rows, MatrixView<T> to) const {
    load_mapped<T>(rows, side_.map.view(), to);
    for (Index i = 0; sparse() && i < to.rows; ++i) {
      for (Index j = 0; j < to.cols; ++j) to(i, j) += static_cast<T>(means_[j]);
    }
    return to;
  }

  const Side<T>& side_;
  const std::vector<double>& means_;
  SparseMatrix<T> matrix_;
};

/// Gives the sides maps that only centre. Returns the most that a mean errs, over the spread.
template <class T>
double centre_exactly(Call& call, Problem<T>& problem) {
  standardise(call, problem);
  for (Side<T>& side : problem.sides) {
    for (Index j = 0; j < side.source->width(); ++j) {
      T& scale = side.map.scale()[j];
      if (scale != 0) side.map.offset()[j] /= std::exchange(scale, 1);
    }
  }
  return std::exchange(problem.scale_error, 0);
}

template <class T>
std::vector<SparseCentring> plan_sides(Context& context, const Problem<T>& problem) {
  const Added counted = run_step<T>(context, {problem}, CountNonzeros<T>{});
  const double* counts = counted.total.data();
  std::vector<SparseCentring> plans;
  for (const Side<T>& side : problem.sides) {
    const Index width = side.source->width();
    const bool sparse = width > 0 && std::isfinite(*counts);
    plans.push_back(sparse ? plan_centring(counts, problem.shape().terms, side.map.view())
                           : SparseCentring{});
    counts += width;
  }
  return plans;
}

template <class T>
TermTotals sum_nonzeros(Context& context, const Source<T>& left, const Source<T>& right,
                        MatrixView<T> out) {
  const TermNorms norms = term_norms(context, left, right);
  context.stage("multiplying");
  multiply_sparse(context, left, right, out);
  return {.terms = {.sizes = sizes_of<T>(norms.left, norms.right,
                                         std::max(left.width(), right.width()))},
          .depth = sparse_rounding_depth(left, right)};
}

/// out = factor·(out − n·ā·b̄ᵀ). Returns √n times the norms of ā and b̄.
template <class T>
std::array<double, 2> subtract_means(Context& context, const Problem<T>& problem,
                                     const std::vector<SparseCentring>& sides, MatrixView<T> out) {
  std::vector<double> left = sides.front().means;
  std::vector<double> right = sides.back().means;
  left.resize(out.rows);
  right.resize(out.cols);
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
  const double root = std::sqrt(static_cast<double>(shape.terms));
  return {root * norm_of(row_major<const double>(left.data(), 1, out.rows)),
          root * norm_of(row_major<const double>(right.data(), 1, out.cols))};
}

template <class T>
double cost_of_nonzeros(const Problem<T>& problem) {
  const ProductShape shape = problem.shape();
  const SparseMatrix<T>* left = problem.sides.front().source->sparse();
  const SparseMatrix<T>* right = problem.sides.back().source->sparse();
  if (!left && !right) return std::numeric_limits<double>::infinity();
  const auto nonzeros = static_cast<double>((left ? left : right)->values.size());
  if (!left || !right) {
    const auto width = static_cast<double>(left ? shape.cols : shape.rows);
    return nonzeros * (rates::nonzero + rates::dense_pair * width) +
           rates::read * width * static_cast<double>(shape.terms);
  }
  double pairs = 0;
  for (Index k = 0; k < shape.terms; ++k) {
    pairs += static_cast<double>(left->offsets[k + 1] - left->offsets[k]) *
             static_cast<double>(right->offsets[k + 1] - right->offsets[k]);
  }
  return nonzeros * rates::nonzero + rates::sparse_pair * (shape.symmetric ? pairs / 2 : pairs);
}

}  // namespace

template <class T>
Added PriceNonzeros<T>::run(Context& /*context*/, const Chunk<T>& chunk) const {
  Added cost{Matrix<double>(1, 1)};
  cost.total(0, 0) = cost_of_nonzeros(chunk.problem);
  return cost;
}

template <class T>
void price_nonzeros(Context& context, Problem<T>& problem) {
  if (problem.cluster() == nullptr) {
    problem.sparse_cost = cost_of_nonzeros(problem);
  } else if (problem.cluster()->sparse()) {
    problem.sparse_cost = run_step<T>(context, {problem}, PriceNonzeros<T>{}).total(0, 0);
  }
}

template <class T>
Added CountNonzeros<T>::run(Context& /*context*/, const Chunk<T>& chunk) const {
  Added counted{Matrix<double>::zeros(1, chunk.problem.shape().term_width())};
  double* counts = counted.total.data();
  for (const Side<T>& side : chunk.problem.sides) {
    if (const SparseMatrix<T>* matrix = side.source->sparse()) {
      for (const Index j : matrix->columns) ++counts[j];
    } else {
      std::fill_n(counts, side.source->width(), std::numeric_limits<double>::infinity());
    }
    counts += side.source->width();
  }
  return counted;
}

template <class T>
TermTotals SumNonzeros<T>::run(Context& context, const Chunk<T>& chunk,
                               const Destination<T>& to) const {
  const std::vector<Side<T>>& sides = chunk.problem.sides;
  if (centring.empty()) {
    return sum_nonzeros(context, *sides.front().source, *sides.back().source, to.out);
  }
  const CentredSource<T> left(sides[0], centring[0]);
  if (sides.size() == 1) return sum_nonzeros<T>(context, left, left, to.out);
  return sum_nonzeros<T>(context, left, CentredSource<T>(sides[1], centring[1]), to.out);
}

template <class T>
Estimate sparse_product(Call& call, Problem<T>& problem, MatrixView<T> out) {
  const ProductShape shape = problem.shape();
  const double mean_error = problem.centred && !problem.mapped ? centre_exactly(call, problem) : 0;
  SumNonzeros<T> step;
  if (problem.mapped) step.centring = plan_sides(call.context, problem);
  const TermTotals totals = run_sum<T>(call.context, {problem}, step, {out});
  call.passes += 2;
  const TermSizes& sizes = totals.terms.sizes;
  const Index depth = totals.depth + (problem.mapped ? problem.map_roundings + 3 : 0);
  double bound = product_rounding<T>(shape, depth, sizes.mass, problem.factor);
  if (problem.mapped) {
    const auto [left, right] = subtract_means(call.context, problem, step.centring, out);
    const double relative =
        mean_error + problem.scale_error + rounding_error<T>(problem.map_roundings);
    bound += problem.factor * mean_term_rounding(relative, sizes, left, right);
  }
  return {Method::exact, mirror_and_measure(call.context, out, shape.symmetric), bound,
          shape.terms};
}

template struct PriceNonzeros<float>;
template struct CountNonzeros<float>;
template struct SumNonzeros<float>;
template void price_nonzeros(Context&, Problem<float>&);
template Estimate sparse_product(Call&, Problem<float>&, MatrixView<float>);
template struct PriceNonzeros<double>;
template struct CountNonzeros<double>;
template struct SumNonzeros<double>;
template void price_nonzeros(Context&, Problem<double>&);
template Estimate sparse_product(Call&, Problem<double>&, MatrixView<double>);

}  // namespace sketchmul
