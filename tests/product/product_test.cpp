#include <gtest/gtest.h>

#include "sketchmul/sketchmul.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

namespace sketchmul::testing {
namespace {

/// Three strong directions, and noise.
template <class T>
Matrix<T> correlated(Index rows, Index cols) {
  Matrix<T> x(
      plain_product(normal_matrix<T>(rows, 3, 1).view(), normal_matrix<T>(3, cols, 2).view())
          .view());
  const Matrix<T> noise = normal_matrix<T>(rows, cols, 3);
  for (Index i = 0; i < x.size(); ++i) x.data()[i] += noise.data()[i] / 4 + 1;
  return x;
}

template <class T>
Matrix<double> standardised(const Matrix<T>& x, bool unit_length) {
  Matrix<double> z(x.view());
  const auto rows = static_cast<double>(z.rows());
  for (Index j = 0; j < z.cols(); ++j) {
    double mean = 0;
    for (Index i = 0; i < z.rows(); ++i) mean += z(i, j) / rows;
    for (Index i = 0; i < z.rows(); ++i) z(i, j) -= mean;
    const double length =
        unit_length ? norm(z.view().block(0, j, z.rows(), 1)) : std::sqrt(rows - 1);
    for (Index i = 0; i < z.rows(); ++i) z(i, j) /= length;
  }
  return z;
}

TEST(Product, EveryCallAndMethodKeepsThePromise) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> x = correlated<T>(5003, 45);
    const Matrix<T> y(x.view().block(0, 4, x.rows(), 19));
    const auto truth = [](const auto& a, const auto& b) {
      return plain_product(a.view().transposed(), b.view());
    };
    const Matrix<double> truths[] = {truth(x, y), truth(x, x),
                                     truth(standardised(x, false), standardised(y, false)),
                                     truth(standardised(x, true), standardised(x, true))};
    for (const Method method : {Method::exact, Method::sample, Method::deflate, Method::narrow}) {
      const Options options{.rtol = 0.3, .method = method, .rng = 1, .norm = Norm::frobenius};
      const Result<T> results[] = {matmul(x.view().transposed(), y, options), gram(x, options),
                                   covariance(x, y, options), correlation(x, options)};
      for (int i = 0; i < 4; ++i) {
        const auto& [value, report] = results[i];
        EXPECT_EQ(report.method, method) << i;
        EXPECT_LE(distance(value.view(), truths[i].view()), report.error_bound);
        EXPECT_LE(report.error_bound, options.rtol * norm(truths[i].view()));
      }
    }
  });
}

TEST(Product, ThrowsATypeForEachKindOfBadInput) {
  Matrix<float> x = normal_matrix<float>(4, 3, 1);
  EXPECT_THROW(matmul(x, x), ShapeError);
  EXPECT_THROW(covariance(x.view().row_range(0, 1)), ShapeError);
  EXPECT_THROW(gram(x, {.rtol = -1}), ArgumentError);
  EXPECT_THROW(gram_into(x.view().row_range(1, 3), x), ArgumentError);
  EXPECT_THROW(gram(MatrixView<float>{x.data(), 2, Index{1} << 40U, 0, 0}), MemoryError);
  x(2, 1) = std::numeric_limits<float>::quiet_NaN();
  EXPECT_THROW(gram(x), DataError);
}

TEST(Product, StopsWhenTheCallbackSaysSo) {
  const float one = 1;
  const MatrixView<const float> endless{&one, Index{1} << 34U, 200, 0, 0};
  const Options options{.method = Method::exact, .progress = [](const Progress&) { return false; }};
  EXPECT_THROW(gram(endless, options), Cancelled);
}

}  // namespace
}  // namespace sketchmul::testing
