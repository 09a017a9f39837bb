#include "kernels/weigh.hpp"

#include <cmath>

#include "kernels/sweeps.hpp"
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
    const double roots[] = {0.3, 1e30};
    weigh_rows(row.view(), wide, roots, row_major(found.data(), 1, 37));
    for (Index j = 0; j < 37; ++j) {
      EXPECT_EQ(found[j], static_cast<T>(0.3 * ((row(0, j) - map(0, j) - map(1, j)) * map(2, j))));
    }
    const std::vector<T> large(37, std::numeric_limits<T>::max());
    weigh_rows(row_major(large.data(), 1, 37), wide, roots + 1, row_major(found.data(), 1, 37));
    for (const T value : found) EXPECT_TRUE(std::isinf(value));
  });
}

TEST(Weigh, EveryHalfPrecisionNumberIsConvertedExactly) {
  on_every_instruction_set([]<class T>(T) {
    Matrix<Float16> halves(1, 65536);
    for (Index j = 0; j < 65536; ++j) halves(0, j).bits = static_cast<std::uint16_t>(j);
    Matrix<T> found(1, 65536);
    convert(AnyView::of(halves.view()), found.view());
    for (int j = 0; j < 65536; ++j) {
      const int exponent = j / 1024 % 32;
      const int fraction = j % 1024;
      const double size = exponent == 31  ? HUGE_VAL
                          : exponent == 0 ? std::ldexp(fraction, -24)
                                          : std::ldexp(1024 + fraction, exponent - 25);
      const bool is_nan = exponent == 31 && fraction > 0;
      ASSERT_TRUE(is_nan ? std::isnan(found(0, j)) : found(0, j) == (j < 32768 ? size : -size))
          << j;
    }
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
    const Matrix<T> columns(x.view().transposed());
    for (const MatrixView<const T>& view : {std::as_const(x).view(), columns.view().transposed()}) {
      Matrix<double> totals = Matrix<double>::zeros(3, 37);
      add_column_totals<T>(view, &map(0, 0), &map(1, 0),
                           {&totals(0, 0), &totals(1, 0), &totals(2, 0)}, roots.data());
      EXPECT_LE(distance(totals.view(), plain.view()), 1e-14 * norm(plain.view()));
    }
  });
}

}  // namespace
}  // namespace sketchmul::testing
