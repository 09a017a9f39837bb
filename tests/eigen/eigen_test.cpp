#include "sketchmul/eigen.hpp"

#include <gtest/gtest.h>

#include "sketchmul/product.hpp"

namespace sketchmul {
namespace {

using Eigen::MatrixXd;
using Sparse = Eigen::SparseMatrix<double>;

template <class E>
concept HasView = requires {
  view(std::declval<E>());
};
template <class E>
concept HasSpan = requires {
  as_span(std::declval<E>());
};

static_assert(HasView<MatrixXd&> && HasView<const Eigen::DenseBase<MatrixXd>&>);
static_assert(HasView<Eigen::Block<MatrixXd>> && HasView<const Eigen::Ref<const MatrixXd>&>);
static_assert(!HasView<MatrixXd> && !HasView<const MatrixXd> && !HasView<Eigen::ArrayXXf>);
static_assert(!HasView<Eigen::Ref<const MatrixXd>> && !HasView<Eigen::Product<MatrixXd, MatrixXd>>);
static_assert(HasView<const Sparse&> && !HasView<Sparse>);
static_assert(HasSpan<Eigen::VectorXd&> && HasSpan<MatrixXd::ColXpr>);
static_assert(!HasSpan<Eigen::VectorXd> && !HasSpan<MatrixXd::RowXpr> && !HasSpan<MatrixXd&>);

MatrixXd whole_numbers(Index rows, Index cols) {
  return MatrixXd::NullaryExpr(
      rows, cols, [](Index i, Index j) { return static_cast<double>((i * i + 3 * j) % 5 - 1); });
}

double distance(const Matrix<double>& found, const MatrixXd& truth) {
  return (as_eigen(found) - truth).norm();
}

TEST(Eigen, AMatrixOrItsBlockIsAnOutput) {
  MatrixXd x = whole_numbers(9, 4);
  const MatrixXd truth = x.transpose().lazyProduct(x);
  MatrixXd out(4, 4);
  gram_into(view(out), view(x));
  EXPECT_EQ(out, truth);
  MatrixXd larger = MatrixXd::Zero(6, 6);
  matmul_into(view(larger.block(1, 2, 4, 3)), view(x.transpose()), view(x.leftCols(3)));
  EXPECT_EQ(larger.block(1, 2, 4, 3), truth.leftCols(3));
  EXPECT_EQ(larger.squaredNorm(), truth.leftCols(3).squaredNorm());
}

TEST(Eigen, ASparseMatrixIsAnOperand) {
  const MatrixXd x = whole_numbers(9, 4);
  const MatrixXd truth = x.transpose().lazyProduct(x);
  Sparse by_columns = x.sparseView();
  const Eigen::SparseMatrix<double, Eigen::RowMajor, std::int64_t> by_rows = x.sparseView();
  EXPECT_EQ(distance(gram(view(by_columns)).value, truth), 0);
  EXPECT_EQ(distance(matmul(view(by_columns.transpose()), view(by_rows)).value, truth), 0);
  by_columns.uncompress();
  EXPECT_THROW(view(by_columns), ArgumentError);
}

TEST(Eigen, AVectorIsTheWeights) {
  const MatrixXd x = whole_numbers(9, 4);
  const Eigen::VectorXd weights = Eigen::VectorXd::LinSpaced(9, 0, 8);
  const MatrixXd weighted = weights.asDiagonal() * x;
  const Result<double> found = gram(view(x), {.weights = as_span(weights)});
  EXPECT_LE(distance(found.value, x.transpose().lazyProduct(weighted)), found.report.error_bound);
}

}  // namespace
}  // namespace sketchmul
