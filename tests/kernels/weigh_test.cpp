#include "kernels/weigh.hpp"

#include <cmath>

#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

namespace sketchmul::testing {
namespace {

TEST(Weigh, RowsAreRoundedOnceAndOverflowToInfinity) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> row = normal_matrix<T>(1, 37, 1);
    const Matrix<double> map = normal_matrix<double>(3, 37, 2);
    const WideMap wide{&map(0, 0), &map(1, 0), &map(2, 0)};
    std::vector<T> found(37);
    weigh_row(row.data(), 37, wide, 0.3, found.data());
    for (Index j = 0; j < 37; ++j) {
      EXPECT_EQ(found[j], static_cast<T>(0.3 * ((row(0, j) - map(0, j) - map(1, j)) * map(2, j))));
    }
    const std::vector<T> large(37, std::numeric_limits<T>::max());
    weigh_row(large.data(), 37, wide, 1e30, found.data());
    for (const T value : found) EXPECT_TRUE(std::isinf(value));
  });
}

TEST(Weigh, TotalsMatchPlainLoopsAndSkipRowsOfNoWeight) {
  on_every_instruction_set([]<class T>(T) {
    Matrix<T> x = normal_matrix<T>(19, 37, 1);
    std::fill_n(&x(0, 0), 37, std::numeric_limits<T>::infinity());
    const Matrix<double> map = normal_matrix<double>(2, 37, 2);
    std::vector<double> roots(19);
    Matrix<double> plain = Matrix<double>::zeros(3, 37);
    for (Index i = 1; i < 19; ++i) {
      roots[i] = 0.1 * static_cast<double>(i);
      for (Index j = 0; j < 37; ++j) {
        const double scaled = (x(i, j) - map(0, j)) * map(1, j);
        plain(0, j) += roots[i] * roots[i] * scaled;
        plain(1, j) += roots[i] * roots[i] * scaled * scaled;
        plain(2, j) = std::max(plain(2, j), std::abs(x(i, j) - map(0, j)));
      }
    }
    Matrix<double> totals = Matrix<double>::zeros(3, 37);
    add_weighted_totals<T>(x.view(), roots.data(), &map(0, 0), &map(1, 0),
                           {&totals(0, 0), &totals(1, 0), &totals(2, 0)});
    EXPECT_LE(distance(totals.view(), plain.view()), 1e-14 * norm(plain.view()));
  });
}

}  // namespace
}  // namespace sketchmul::testing
