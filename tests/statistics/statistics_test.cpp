#include <gtest/gtest.h>

#include <cmath>

#include "sketchmul/sketchmul.hpp"
#include "statistics/ranks.hpp"

namespace sketchmul::testing {
namespace {

constexpr double gap = std::numeric_limits<double>::quiet_NaN();

TEST(Statistics, TiesShareTheirAverageRank) {
  std::vector<double> values{7, -0.0, gap, 7, 0, 9, 7};
  EXPECT_TRUE(Ranker().rank(values));
  EXPECT_TRUE(std::isnan(std::exchange(values[2], 0)));
  EXPECT_EQ(values, (std::vector<double>{4, 1.5, 0, 4, 1.5, 6, 4}));
}

TEST(Statistics, EachPairUsesTheRowsThatItShares) {
  const double values[] = {1, 1, 2, 8, gap, 5, 3, 27, 9, gap};
  const MatrixView<const double> x = row_major(values, 5, 2);
  EXPECT_THROW(covariance(x), DataError);

  const Matrix<double> c = covariance(x, {.missing = Missing::pairwise}).value;
  EXPECT_NEAR(c(0, 1), 13, 1e-13);
  EXPECT_NEAR(c(0, 0), 38.75 / 3, 1e-13);

  Options options{.missing = Missing::pairwise, .kind = CorrelationKind::spearman};
  Matrix<double> r(2, 2);
  correlation_into(r.view(), x, options);
  EXPECT_NEAR(r(1, 0), 1, 1e-15);
  options.min_periods = 4;
  correlation_into(r.view(), x, options);
  EXPECT_TRUE(std::isnan(r(1, 0)));
  EXPECT_EQ(r(1, 1), 1);
}

TEST(Statistics, AWeightStandsForRepeatedRows) {
  const double values[] = {1, 0, 2, 8, 0, 5};
  const double repeated[] = {1, 0, 1, 0, 1, 0, 2, 8, 0, 5, 0, 5};
  const std::vector<double> counts{3, 1, 2};
  const SparseMatrix<double> sparse{3, 2, {0, 1, 3, 4}, {0, 0, 1, 1}, {1, 2, 8, 5}};
  const MatrixView<const double> all = row_major(repeated, 6, 2);
  for (const Operand<double>& x : {Operand<double>(row_major(values, 3, 2)), Operand(sparse)}) {
    EXPECT_NEAR(gram(x, {.weights = counts}).value(1, 1), 114, 1e-12);
    EXPECT_NEAR(covariance(x, {.fweights = counts}).value(0, 1), covariance(all).value(0, 1),
                1e-13);
    EXPECT_NEAR(correlation(x, {.weights = counts}).value(0, 1), correlation(all).value(0, 1),
                1e-14);
  }
}

TEST(Statistics, AnOptionIsNeverIgnored) {
  const Matrix<double> x = Matrix<double>::zeros(3, 3);
  const std::vector<double> ones(3, 1);
  EXPECT_THROW(matmul(x, x, {.weights = ones}), ArgumentError);
  EXPECT_THROW(covariance(x, {.weights = ones}), ArgumentError);
  EXPECT_THROW(gram(x, {.aweights = ones}), ArgumentError);
  EXPECT_THROW(GramAccumulator<double>(3, {.weights = ones}), ArgumentError);
  EXPECT_THROW(gram(x, {.missing = Missing::pairwise}), ArgumentError);
  EXPECT_THROW(matmul(x, x, {.min_periods = 2}), ArgumentError);
  EXPECT_THROW(covariance(x, {.kind = CorrelationKind::spearman}), ArgumentError);
  EXPECT_THROW(GramAccumulator<double>(3, {.missing = Missing::pairwise}), ArgumentError);
}

}  // namespace
}  // namespace sketchmul::testing
