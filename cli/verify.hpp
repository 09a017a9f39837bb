#pragma once

// `--verify`: the true error of a result, in the norm that was asked for.

#include "bounds/tolerance.hpp"
#include "engine/algebra.hpp"
#include "job.hpp"
#include "kernels/blas.hpp"
#include "kernels/elimination.hpp"
#include "source/moments.hpp"
#include "statistics/dispatch.hpp"

namespace sketchmul::cli {

/// For each column of one side, the length by which an entry's error is divided.
template <class T>
std::vector<double> entry_scales(Context& context, const Request<T>& request,
                                 const Matrix<T>& exact, bool left) {
  std::vector<double> scales(left ? exact.rows() : exact.cols(), 1);
  if (request.operation == Operation::correlation) return scales;
  if (request.second == nullptr) {
    for (Index j = 0; j < exact.rows(); ++j) scales[j] = std::sqrt(exact(j, j));
    return scales;
  }
  const Options& options = request.options;
  const bool is_matmul = request.operation == Operation::matmul;
  const auto source =
      make_source(left ? request.first : *request.second, {left ? "A" : "B", is_matmul && left});
  std::vector<double> roots;
  for (const auto& weights : {options.fweights, options.aweights}) {
    if (weights) roots.resize(weights->size(), 1);
    for (std::size_t k = 0; weights && k < roots.size(); ++k) roots[k] *= std::sqrt((*weights)[k]);
  }
  const ColumnMoments moments =
      column_moments(context, *source, {roots, options.missing == Missing::pairwise});
  const auto terms = static_cast<double>(source->terms());
  for (std::size_t j = 0; j < scales.size(); ++j) {
    scales[j] =
        is_matmul ? std::sqrt(terms) * std::hypot(moments.means[j], moments.deviations[j])
                  : std::sqrt(terms / std::max(terms - options.ddof, 1.0)) * moments.deviations[j];
  }
  return scales;
}

/// The largest |vᵀ·error·v| / (vᵀ·gram·v + ridge). Infinite if that divisor can be zero.
inline double worst_direction(Context& context, Matrix<double> error, Matrix<double> gram,
                              double ridge) {
  for (Index i = 0; i < gram.rows(); ++i) gram(i, i) += ridge;
  if (!std::isfinite(norm_of(gram.view())) || !cholesky(context, gram.view())) return unbounded;
  if (gram.size() == 0) return 0;
  solve_triangle(gram.view(), error.view(), true);
  solve_triangle(gram.view(), error.view().transposed(), true);
  const std::vector<double> values = symmetric_eigensystem(error.view()).values;
  return std::max(values.front(), -values.back());
}

template <class T>
void verify(Job& job, const Request<T>& request, const Result<T>& result) {
  Options options = request.options;
  const Tolerance tolerance = Tolerance::of(options);
  options.method = Method::exact;
  if (options.norm == Norm::direction) options.norm = Norm::entry;
  const Result<T> exact =
      answer_new<T>({request.operation, request.first, request.second, options});

  Context context(options.threads);
  const SerialBlas serial;
  const std::vector<double> left = entry_scales(context, request, exact.value, true);
  const std::vector<double> right = entry_scales(context, request, exact.value, false);
  Matrix<double> truth(exact.value.view());
  Matrix<double> error(result.value.view());
  double worst = 0;
  for (Index i = 0; i < error.rows(); ++i) {
    for (Index j = 0; j < error.cols(); ++j) {
      // An entry that is not defined has no error.
      if (std::isnan(truth(i, j))) truth(i, j) = error(i, j) = 0;
      error(i, j) -= truth(i, j);
      if (error(i, j) != 0) worst = std::max(worst, std::abs(error(i, j)) / left[i] / right[j]);
    }
  }
  const double norm = norm_of(error.view());
  job.report("true_error", norm);
  job.report("true_relative_error", norm == 0 ? 0 : norm / norm_of(truth.view()));
  job.report("true_entry_error", worst);
  if (tolerance.norm == Norm::direction) {
    job.report("true_direction_error",
               worst_direction(context, std::move(error), std::move(truth), tolerance.ridge()));
  }
  job.report("exact_seconds", exact.report.seconds);
  job.report("speedup", exact.report.seconds / result.report.seconds);
}

}  // namespace sketchmul::cli
