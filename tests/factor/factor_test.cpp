#include <gtest/gtest.h>

#include <cmath>

#include "sketchmul/cur.hpp"
#include "sketchmul/error.hpp"
#include "sketchmul/leverage.hpp"
#include "sketchmul/lstsq.hpp"
#include "sketchmul/svd.hpp"
#include "support/matrices.hpp"

namespace sketchmul {
namespace {

constexpr Index rows = 600;
constexpr Index cols = 70;

double cosine(Index k, Index i, Index size) {
  const auto n = static_cast<double>(size);
  return std::sqrt(2 / n) * std::cos(M_PI * static_cast<double>(k * (2 * i + 1)) / (2 * n));
}

/// Its singular vectors are cosines, which sum to zero, and its values are 3, 2 and 1.
Matrix<double> rank_three() {
  Matrix<double> a = Matrix<double>::zeros(rows, cols);
  for (Index i = 0; i < a.size(); ++i) {
    for (Index k = 1; k <= 3; ++k) {
      a.data()[i] +=
          static_cast<double>(4 - k) * cosine(k, i / cols, rows) * cosine(k, i % cols, cols);
    }
  }
  return a;
}

SparseMatrix<double> as_sparse(const Matrix<double>& a) {
  SparseMatrix<double> sparse{rows, cols, {0}, {}, {a.data(), a.data() + a.size()}};
  for (Index i = 0; i < a.size(); ++i) sparse.columns.push_back(i % cols);
  for (Index i = 1; i <= rows; ++i) sparse.offsets.push_back(i * cols);
  return sparse;
}

class Factor : public ::testing::TestWithParam<bool> {
 protected:
  Operand<double> operand() const { return GetParam() ? Operand<double>(sparse) : dense; }

  const Matrix<double> dense = rank_three();
  const SparseMatrix<double> sparse = as_sparse(dense);
};

TEST_P(Factor, SvdFindsTheRankAndTheValues) {
  const Svd<double> found = svd(operand(), {.rtol = 1e-9, .center = true, .rng = 0});
  ASSERT_EQ(found.s.size(), 3);
  for (int k = 0; k < 3; ++k) EXPECT_NEAR(found.s[k], 3 - k, 1e-12);
  EXPECT_THROW(svd(operand(), {.rank = cols + 1}), ArgumentError);
}

TEST_P(Factor, LstsqFindsTheShortestSolution) {
  Matrix<double> b(rows, 1);
  for (Index i = 0; i < rows; ++i) b(i, 0) = 2 * cosine(2, i, rows) + cosine(9, i, rows) + 5;
  for (const LstsqMethod method : {LstsqMethod::direct, LstsqMethod::sketch}) {
    const auto [x, intercept, report] =
        lstsq(operand(), b, {.center = true, .method = method, .rng = 0});
    for (Index j = 0; j < cols; ++j) EXPECT_NEAR(x(j, 0), cosine(2, j, cols), 1e-12);
    EXPECT_NEAR(intercept[0], 5, 1e-12);
    EXPECT_NEAR(report.residual_norms[0], 1, 1e-12);
  }
}

TEST_P(Factor, CurMultipliesAndProjects) {
  const Cur<double> found = cur(operand(), {.columns = 5, .rows = 4, .rng = 0});
  Matrix<double> x(cols, 1);
  for (Index j = 0; j < cols; ++j) x(j, 0) = cosine(1, j, cols) + cosine(7, j, cols);
  const Matrix<double> image = found.apply(x);
  const Matrix<double> projected = found.project(x);
  for (Index i = 0; i < rows; ++i) EXPECT_NEAR(image(i, 0), 3 * cosine(1, i, rows), 1e-10);
  for (Index j = 0; j < cols; ++j) EXPECT_NEAR(projected(j, 0), cosine(1, j, cols), 1e-10);
  EXPECT_THROW(found.apply(image), ShapeError);
}

TEST_P(Factor, EachCurMethodReportsItsError) {
  for (const CurMethod method : {CurMethod::leverage, CurMethod::length_squared}) {
    const Cur<double> found = cur(operand(), {.columns = 2, .rows = 2, .method = method, .rng = 0});
    Matrix<double> identity = Matrix<double>::zeros(cols, cols);
    for (Index j = 0; j < cols; ++j) identity(j, j) = 1;
    const double error = testing::distance(found.apply(identity).view(), dense.view());
    EXPECT_GE(error, 1);  // The third singular value.
    // At worst it is the root of a χ² with 32 degrees of freedom: this is four deviations.
    EXPECT_NEAR(found.report.error / error, 1, 0.5);
  }
}

TEST_P(Factor, ARidgeShrinksEachSingularDirection) {
  Matrix<double> b(rows, 1);
  for (Index i = 0; i < rows; ++i) b(i, 0) = cosine(2, i, rows);
  for (const LstsqMethod method : {LstsqMethod::direct, LstsqMethod::sketch, LstsqMethod::cg}) {
    const Matrix<double> x = lstsq(operand(), b, {.ridge = 1, .method = method, .rng = 0}).x;
    // σ/(σ² + ridge) for σ = 2.
    for (Index j = 0; j < cols; ++j) EXPECT_NEAR(x(j, 0), 0.4 * cosine(2, j, cols), 1e-12);
  }
}

TEST_P(Factor, AWideProblemGetsTheShortestSolution) {
  Matrix<double> b(cols, 1);
  for (Index j = 0; j < cols; ++j) b(j, 0) = 3 * cosine(1, j, cols);
  const Matrix<double> x = lstsq(operand().transposed(), b).x;
  for (Index i = 0; i < rows; ++i) EXPECT_NEAR(x(i, 0), cosine(1, i, rows), 1e-12);
}

TEST_P(Factor, LeverageIsTheSquaredRowsOfTheSingularVectors) {
  for (const Operand<double>& x : {operand(), operand().transposed()}) {
    const LeverageScores<double> found = leverage_scores(x);
    EXPECT_EQ(found.rank, 3);
    for (Index i = 0; i < x.rows(); ++i) {
      double truth = 0;
      for (Index k = 1; k <= 3; ++k) truth += std::pow(cosine(k, i, x.rows()), 2);
      EXPECT_NEAR(found.scores[i], truth, 1e-12);
    }
  }
}

TEST(Leverage, TheSketchIsWithinAFactorOfTwo) {
  constexpr Index tall = 2000;
  Matrix<float> x(tall, 2);
  for (Index i = 0; i < x.size(); ++i)
    x.data()[i] = static_cast<float>(cosine(1 + i % 2, i / 2, tall));
  const LeverageScores<float> found = leverage_scores(x, {.exact = false, .rng = 0});
  EXPECT_FALSE(found.exact);
  for (Index i = 0; i < tall; ++i) {
    const double truth = x(i, 0) * x(i, 0) + x(i, 1) * x(i, 1);
    EXPECT_LT(std::abs(std::log2(found.scores[i] / truth)), 1);
  }
}

TEST(Svd, EachStartFindsTheSameValuesInBytes) {
  // Tall enough to start from a sample. Each row has one entry, so the columns are orthogonal.
  constexpr Index tall = 4200;
  constexpr Index width = 40;
  std::vector<std::int8_t> bytes(tall * width);
  for (Index i = 0; i < tall; ++i) {
    bytes[i * width + i % width] = static_cast<std::int8_t>(i % width < 2 ? 100 - 50 * (i % 2) : 1);
  }
  const Operand<float> a(MatrixView<const std::int8_t>{bytes.data(), tall, width, width, 1});
  for (const SvdMethod method : {SvdMethod::subspace, SvdMethod::gram}) {
    const Svd<float> found = svd(a, {.rank = 2, .method = method, .rng = 0});
    EXPECT_EQ(found.report.method, method);
    EXPECT_NEAR(found.s[0] / std::sqrt(tall / width), 100, 100 * 5e-4);
    EXPECT_NEAR(found.s[1] / std::sqrt(tall / width), 50, 50 * 5e-4);
  }
}

INSTANTIATE_TEST_SUITE_P(DenseAndSparse, Factor, ::testing::Bool());

}  // namespace
}  // namespace sketchmul
