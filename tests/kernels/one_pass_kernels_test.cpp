#include "core/memory.hpp"
#include "kernels/matrix_vector.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/weigh.hpp"
#include "kernels/wide_product.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

namespace sketchmul::testing {
namespace {

TEST(MatrixVector, MatchesPlainSumsInBothLayouts) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> storage = normal_matrix<T>(263, 1109, 1);
    const Matrix<T> x = normal_matrix<T>(1109, 1, 2);
    const auto few = storage.view().block(0, 0, 263, 3).transposed();
    for (const auto& [a, in_float64] : {std::pair{storage.view(), false},
                                        {storage.view(), true},
                                        {storage.view().transposed(), false},
                                        {few, true}}) {
      std::vector<double> sums(a.rows, 1);
      const double found = add_matrix_vector<T>(a, x.data(), sums.data(), in_float64);
      double squares = 0;
      for (Index i = 0; i < a.rows; ++i) {
        double sum = 1;
        double magnitude = 1;
        for (Index k = 0; k < a.cols; ++k) {
          sum += double{a(i, k)} * x(k, 0);
          magnitude += std::abs(double{a(i, k)} * x(k, 0));
          squares += double{a(i, k)} * a(i, k);
        }
        const double unit = in_float64 ? 0x1p-52 : std::numeric_limits<T>::epsilon();
        const double allowed = vector_run_depth * unit * magnitude;
        ASSERT_NEAR(sums[i], sum, allowed);
      }
      ASSERT_NEAR(found, squares, 1e-4 * squares);
    }
  });
}

TEST(ShortRows, MatchPlainSumsAndEndWithinTheResult) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> a = normal_matrix<T>(48, 3, 1);
    for (const Index cols : {1, 2, 3}) {
      const Tile<T> b(normal_matrix<T>(3, cols, 2).view());
      std::vector<T> c(48 * cols + 16, 7);
      const Index done = multiply_short_rows<T>(c.data(), a.view(), b.view());
      ASSERT_TRUE(cols > 1 || done >= 32);
      ASSERT_EQ(std::count(c.end() - 16, c.end(), 7), 16);
      for (Index i = 0; i < done * cols; ++i) {
        double sum = 0;
        for (Index k = 0; k < 3; ++k) sum += double{a(i / cols, k)} * b.row(k)[i % cols];
        ASSERT_NEAR(c[i], sum, 1e-5);
      }
    }
  });
}

TEST(WideProduct, MatchesPlainSumsAndIgnoresWhatLiesBesideItsFactor) {
  on_every_instruction_set([]<class T>(T) {
    for (const auto& [rows, terms, cols] :
         {std::array<Index, 3>{1, 1403, 3}, {5, 1, 1}, {6, 803, 53}}) {
      const Matrix<double> a = normal_matrix<double>(rows, terms, 1);
      Matrix<T> across = normal_matrix<T>(terms, cols + 1, 2);
      fill(across.view().block(0, cols, terms, 1), std::numeric_limits<T>::quiet_NaN());
      const MatrixView<const T> part = across.view().block(0, 0, terms, cols);
      const Matrix<T> whole(part);
      const Matrix<T> down(part.transposed());
      for (const MatrixView<const T>& b : {part, whole.view(), down.view().transposed()}) {
        Matrix<double> c(rows, cols);
        fill(c.view(), 1);
        add_wide_product<T>(c.view(), a.view(), b);
        for (Index i = 0; i < c.size(); ++i) {
          double sum = 1;
          for (Index k = 0; k < terms; ++k) sum += a(i / cols, k) * b(k, i % cols);
          ASSERT_NEAR(c.data()[i], sum, 1e-10);
        }
      }
    }
  });
}

TEST(WholeNumbers, AreWidenedAndToldFromOthers) {
  on_every_instruction_set([](auto) {
    std::vector<std::int16_t> numbers(37, 5);
    numbers[35] = -32768;
    std::vector<double> wide(numbers.size());
    convert(AnyView::of(row_major(numbers.data(), 1, 37)), row_major(wide.data(), 1, 37));
    const auto block = row_major<const double>(wide.data(), 1, 37);
    EXPECT_EQ(largest_whole_number(block), 32768);
    for (const double other : {1e-300, -2.5, std::nan(""), HUGE_VAL}) {
      wide[36] = other;
      EXPECT_EQ(largest_whole_number(block), HUGE_VAL) << other;
    }
  });
}

}  // namespace
}  // namespace sketchmul::testing
