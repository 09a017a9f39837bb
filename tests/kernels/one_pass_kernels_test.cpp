#include "kernels/matrix_vector.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/weigh.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

namespace sketchmul::testing {
namespace {

TEST(MatrixVector, MatchesPlainSumsInBothLayouts) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> storage = normal_matrix<T>(263, 1109, 1);
    const Matrix<T> x = normal_matrix<T>(1109, 1, 2);
    for (const MatrixView<const T>& a : {storage.view(), storage.view().transposed()}) {
      std::vector<double> sums(a.rows, 1);
      const double found = add_matrix_vector<T>(a, x.data(), sums.data());
      double squares = 0;
      for (Index i = 0; i < a.rows; ++i) {
        double sum = 1;
        double magnitude = 1;
        for (Index k = 0; k < a.cols; ++k) {
          sum += double{a(i, k)} * x(k, 0);
          magnitude += std::abs(double{a(i, k)} * x(k, 0));
          squares += double{a(i, k)} * a(i, k);
        }
        const double allowed = vector_run_depth * std::numeric_limits<T>::epsilon() * magnitude;
        ASSERT_NEAR(sums[i], sum, allowed);
      }
      ASSERT_NEAR(found, squares, 1e-4 * squares);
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
