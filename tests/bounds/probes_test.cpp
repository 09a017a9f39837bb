#include "bounds/probes.hpp"

#include "engine/multiply.hpp"
#include "engine/runs.hpp"
#include "support/instruction_sets.hpp"
#include "support/structured.hpp"

namespace sketchmul::testing {
namespace {

/// How often the bound misses an error with so many equal singular values, and its mean.
std::pair<int, double> judge_errors_of_rank(Index rank, Index count, double delta, int trials) {
  constexpr Index size = 100;
  Matrix<float> error = Matrix<float>::zeros(size, size);
  for (Index i = 0; i < rank; ++i) error(i, i) = 1 / std::sqrt(static_cast<float>(rank));
  Context context(1);
  int missed = 0;
  double total = 0;
  for (int seed = 0; seed < trials; ++seed) {
    const Probes probes({1, size, size}, count, StreamFor<Purpose::probe>(seed));
    const double bound = probes.judge<float>(context, error.view(), 1, Risk(delta));
    missed += bound < 1 ? 1 : 0;
    total += bound;
  }
  return {missed, total / trials};
}

TEST(Probes, MissNoMoreOftenThanTheirRisk) {
  // Binomial(150, 0.2) leaves 13 to 50 once in five thousand times. Few probes are exact for rank
  // one.
  const int missed = judge_errors_of_rank(1, 4, 0.2, 150).first;
  EXPECT_TRUE(missed >= 13 && missed <= 50) << missed;
  for (const Index rank : {1, 4, 100})
    EXPECT_LE(judge_errors_of_rank(rank, 16, 0.2, 150).first, 50);
}

TEST(Probes, AreSharperForAnErrorThatIsSpreadOut) {
  EXPECT_GT(judge_errors_of_rank(1, 32, 1e-3, 10).second, 1.5);
  EXPECT_LT(judge_errors_of_rank(100, 32, 1e-3, 10).second, 1.35);
}

TEST(Probes, SeeOneWrongEntryFarBelowTheWorstCaseOfRounding) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> x = structured<T>(Family::low_rank, 401, 53);
    const Matrix<T> y = normal_matrix<T>(29, 401, 2);
    const Panel<const T> terms{x.view(), y.view().transposed()};
    Matrix<T> product(wide_product(terms.left, terms.right).view());
    Probes probes({401, 53, 29}, 8, StreamFor<Purpose::probe>(1), std::is_same_v<T, double>);
    probes.add(probes.probe(terms), 1);
    Context context(2);
    const double rounding = unit_roundoff<T> * norm(product.view());
    EXPECT_LE(probes.judge<T>(context, product.view(), norm(product.view()), Risk(1e-3)),
              5 * rounding);
    product(52, 28) += static_cast<T>(20 * rounding);
    EXPECT_GE(probes.judge<T>(context, product.view(), norm(product.view()), Risk(1e-3)),
              19 * rounding);
  });
}

// Each small term is just under half a unit of the large first one, so a running sum loses it.
TEST(Rounding, TheEngineKeepsToItsDepthOnTermsThatVanishOneByOne) {
  for (const ProductShape shape :
       {ProductShape{40000, 1, 9}, ProductShape{40000, 9, 1}, ProductShape{40000, 9, 9, true},
        ProductShape{3000, 40, 9}, ProductShape{16000, 130, 130}}) {
    const auto column = [&](Index width) {
      Matrix<float> side(shape.terms, width);
      fill(side.view(), static_cast<float>(0.999 * std::sqrt(unit_roundoff<float>)));
      fill(side.view().row_range(0, 1), 1);
      return side;
    };
    const Matrix<float> left = column(shape.rows);
    const Matrix<float> right = column(shape.cols);
    const double truth = 1 + static_cast<double>(shape.terms - 1) * left(1, 0) * left(1, 0);
    Matrix<float> product(shape.rows, shape.cols);
    for (const int threads : {1, 2}) {
      Context context(threads);
      multiply(
          context,
          PanelLoader<float>{shape, {}, {left.view(), (shape.symmetric ? left : right).view()}},
          product.view());
      for (Index j = 0; j < shape.cols; ++j) {
        EXPECT_NEAR(product(0, j), truth,
                    rounding_error<float>(rounding_depth<float>(shape)) * truth);
      }
    }
  }
}

}  // namespace
}  // namespace sketchmul::testing
