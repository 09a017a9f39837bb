#include <gtest/gtest.h>

#include <cmath>

#include "estimators/reservoir.hpp"
#include "sketchmul/diagnose.hpp"
#include "sketchmul/error.hpp"
#include "sketchmul/sketch.hpp"
#include "support/matrices.hpp"

namespace sketchmul {
namespace {

using testing::distance;
using testing::norm;
using testing::plain_product;

constexpr Index terms = 150;

/// Rows of five different sizes.
Matrix<double> uneven(Index width, unsigned seed) {
  Matrix<double> x = testing::normal_matrix<double>(terms, width, seed);
  for (Index i = 0; i < x.size(); ++i) x.data()[i] *= static_cast<double>(1 + i / width % 5);
  return x;
}

SparseMatrix<double> stored_sparse(const Matrix<double>& x) {
  SparseMatrix<double> sparse{x.rows(), x.cols(), {0}, {}, {x.data(), x.data() + x.size()}};
  for (Index i = 0; i < x.size(); ++i) sparse.columns.push_back(i % x.cols());
  for (Index i = 1; i <= x.rows(); ++i) sparse.offsets.push_back(i * x.cols());
  return sparse;
}

/// The product leftᵀ·right, with `right` dense or sparse.
class Estimators : public ::testing::TestWithParam<bool> {
 protected:
  Operand<double> a() const { return left.view().transposed(); }
  Operand<double> b() const { return GetParam() ? Operand<double>(sparse) : right; }
  double weight(Index k) const {
    return norm(left.view().row_range(k, 1)) * norm(right.view().row_range(k, 1));
  }
  double total_weight() const {
    double sum = 0;
    for (Index k = 0; k < terms; ++k) sum += weight(k);
    return sum;
  }

  const Matrix<double> left = uneven(3, 1);
  const Matrix<double> right = uneven(19, 2);
  const SparseMatrix<double> sparse = stored_sparse(right);
  const Matrix<double> product = plain_product(left.view().transposed(), right.view());
};

TEST_P(Estimators, ASampledProductIsTheSumOfItsScaledTerms) {
  for (const char* name : {"uniform", "optimal", "left", "right", "leverage"}) {
    const SampledFactors<double> found = sample_factors(
        a(), b(), {.samples = 200, .probabilities = parse_distribution(name), .rng = 0});
    Matrix<double> sum = Matrix<double>::zeros(left.cols(), right.cols());
    for (Index t = 0; t < 200; ++t) {
      const Index k = found.indices[t];
      for (Index i = 0; i < sum.size(); ++i) {
        sum.data()[i] +=
            std::pow(found.scales[t], 2) * left(k, i / sum.cols()) * right(k, i % sum.cols());
      }
    }
    EXPECT_LT(distance(found.product().view(), sum.view()), 1e-12 * norm(sum.view())) << name;
  }
}

TEST_P(Estimators, OptimalDrawsAreScaledByTheirWeights) {
  const SampledFactors<double> found = sample_factors(a(), b(), {.samples = 30, .rng = 0});
  for (Index t = 0; t < 30; ++t) {
    const double probability = weight(found.indices[t]) / total_weight();
    EXPECT_NEAR(30 * probability * std::pow(found.scales[t], 2), 1, 1e-12);
  }
}

TEST_P(Estimators, TheVariancesAddUpToTheExpectedError) {
  const double truth = (std::pow(total_weight(), 2) - std::pow(norm(product.view()), 2)) / 10;
  EXPECT_NEAR(expected_squared_error(a(), b(), {.samples = 10}) / truth, 1, 1e-12);
  const Matrix<double> variances = entry_variance(a(), b(), {.samples = 10});
  double sum = 0;
  for (Index i = 0; i < variances.size(); ++i) sum += variances.data()[i];
  EXPECT_NEAR(sum / truth, 1, 1e-12);
}

TEST_P(Estimators, ProbabilitiesThatWouldBiasTheProductAreRefused) {
  std::vector<double> only_first(terms);
  only_first[0] = 1;
  const SamplingOptions options{.samples = 5, .probabilities = std::span<const double>(only_first)};
  EXPECT_THROW(sample_factors(a(), b(), options), ArgumentError);
}

TEST_P(Estimators, ASketchAppliesOneMatrixToEveryOperandAndBlock) {
  Matrix<double> identity = Matrix<double>::zeros(terms, terms);
  for (Index k = 0; k < terms; ++k) identity(k, k) = 1;
  for (const char* kind : {"gaussian", "sign", "countsketch", "sparse_sign", "hadamard"}) {
    SCOPED_TRACE(kind);
    const Sketch sketch(parse_sketch_kind(kind), {.size = 37, .rng = 0});
    const Matrix<double> s = sketch.apply(identity);
    // Each row of S has unit length. For a Gaussian one this is ten deviations of their mean.
    EXPECT_NEAR(norm(s.view()) / std::sqrt(terms), 1, kind[0] == 'g' ? 0.1 : 1e-12);
    const Matrix<double> whole = plain_product(s.view(), right.view());
    EXPECT_LT(distance(sketch.apply(b()).view(), whole.view()), 1e-12 * norm(whole.view()));

    const MatrixView<const double> block = right.view().row_range(61, 80);
    const Matrix<double> part = plain_product(s.view().block(0, 61, 37, 80), block);
    EXPECT_LT(distance(sketch.apply(block, {.first_row = 61}).view(), part.view()),
              1e-12 * norm(part.view()));

    const Matrix<double> estimate =
        plain_product(plain_product(s.view(), left.view()).view().transposed(), whole.view());
    EXPECT_LT(distance(sketch.matmul(a(), b()).view(), estimate.view()),
              1e-12 * norm(estimate.view()));
  }
}

TEST_P(Estimators, ADiagnosisOfNarrowOperandsIsExact) {
  double squares = 0;
  for (Index k = 0; k < terms; ++k) squares += std::pow(weight(k), 2);
  const double mass = std::pow(total_weight(), 2);
  const Diagnosis found = diagnose(a(), b(), {.rng = 0});
  EXPECT_NEAR(found.effective_terms * squares / mass, 1, 1e-10);
  EXPECT_NEAR(found.break_even_samples * std::pow(norm(product.view()), 2) / mass, 1, 1e-10);
  EXPECT_NE(to_string(found).find("Sampling cannot help"), std::string::npos);
}

INSTANTIATE_TEST_SUITE_P(DenseAndSparse, Estimators, ::testing::Bool());

TEST(Reservoir, DrawsTheSameRowsHoweverTheyAreCut) {
  const Matrix<double> x = uneven(4, 3);
  const auto drawn = [&](Index block) {
    Reservoir reservoir(x.cols(), {.samples = 20, .rng = 0});
    for (Index k = 0; k < terms; k += block) reservoir.update(x.view().row_range(k, block));
    return std::move(reservoir).finish();
  };
  const SampledFactors<double> found = drawn(terms);
  EXPECT_EQ(drawn(5).indices, found.indices);
  // Rows that are drawn by squared length and scaled keep the norm of the whole.
  EXPECT_NEAR(norm(std::get<Matrix<double>>(found.r_rows).view()) / norm(x.view()), 1, 1e-12);
}

TEST(SamplesNeeded, FollowsTheFormulas) {
  EXPECT_EQ(samples_needed({.epsilon = 0.1, .bound = parse_bound("expectation")}), 100);
  EXPECT_EQ(samples_needed({.epsilon = 0.1, .delta = 0.05, .beta = 0.5}), 4000);
  EXPECT_THROW(samples_needed({.epsilon = 0.1, .bound = parse_bound("spectral")}), ArgumentError);
}

}  // namespace
}  // namespace sketchmul
