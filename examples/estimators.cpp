// The published estimators from C++: sampled factors, a sketch and leverage scores.
#include <cmath>
#include <iostream>
#include <numeric>

#include "sketchmul/leverage.hpp"
#include "sketchmul/sampling.hpp"
#include "sketchmul/sketch.hpp"

int main() {
  namespace sm = sketchmul;
  sm::Matrix<double> x(10000, 3);
  for (sm::Index i = 0; i < x.rows(); ++i) {
    for (sm::Index j = 0; j < x.cols(); ++j) x(i, j) = std::pow(static_cast<double>(i) / 1e4, j);
  }
  const sm::Operand<double> b = x;
  const sm::Operand<double> a = b.transposed();

  const sm::SampledFactors<double> factors = sm::sample_factors(a, b, {.samples = 2000, .rng = 0});
  const sm::Sketch sketch(sm::SketchKind::hadamard, {.size = 2000, .rng = 0});
  const std::vector<double> scores = sm::leverage_scores(b).scores;

  // The first column is all ones, so the first entry of the product is the number of rows.
  const double sampled = factors.product()(0, 0);
  const double sketched = sketch.matmul(a, b)(0, 0);
  const double rank = std::accumulate(scores.begin(), scores.end(), 0.0);
  const auto stored = factors.s().values.size();
  std::cout << "sampled " << sampled << ", sketched " << sketched << ", rank " << rank << '\n';
  const bool close = std::abs(sampled - 1e4) < 2e3 && std::abs(sketched - 1e4) < 2e3;
  return close && std::abs(rank - 3) < 1e-9 && stored == 2000 ? 0 : 1;
}
