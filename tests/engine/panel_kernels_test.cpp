#include "bounds/entrywise.hpp"
#include "engine/multiply.hpp"
#include "plan/arithmetic.hpp"
#include "plan/kernel_table.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

// Every row of the table of kernels against a plain product, on every instruction set.
namespace sketchmul::testing {
namespace {

/// The terms of aᵀ·b, or of aᵀ·a if they are one object, without the rows of zeros.
template <class T>
PanelLoader<T> dropping_zeros(const Matrix<T>& a, const Matrix<T>& b) {
  return {{a.rows(), a.cols(), b.cols(), &a == &b}, [&](Range terms, Panel<T> to, int /*worker*/) {
            Index count = 0;
            for (Index k = terms.first; k < terms.end(); ++k) {
              if (a(k, 0) == 0) continue;
              std::copy_n(&a(k, 0), a.cols(), to.left.row(count));
              std::copy_n(&b(k, 0), b.cols(), to.right.row(count++));
            }
            return count;
          }};
}

template <class T>
Matrix<T> product_in(Arithmetic arithmetic, const PanelLoader<T>& loader, int threads) {
  MultiplySettings<T> settings{.seed = 1};
  if (arithmetic.precision != precision_of<T>) settings.narrow = arithmetic;
  Context context(threads);
  Matrix<T> out(loader.shape.rows, loader.shape.cols);
  multiply(context, loader, out.view(), settings);
  mirror_and_measure(context, out.view(), loader.shape.symmetric);
  return out;
}

template <class T>
RoundingForecast forecast_of(const Matrix<T>& x) {
  const MatrixView<const T> sides[] = {x.view().row_range(0, 128)};
  return forecast_rounding<T>(sides);
}

/// The relative error that the table and the forecast give for a product of unrelated columns.
double foreseen_error(Arithmetic arithmetic, const RoundingForecast& data) {
  if (!arithmetic.is_integer()) return arithmetic.precision == Precision::float32 ? 3e-7 : 6e-16;
  return data.step(active_kernel(arithmetic.precision)->integer_kernel().encoding, arithmetic.run) /
         std::sqrt(3);
}

TEST(PanelKernels, MatchAPlainProductAtRaggedEdges) {
  on_every_instruction_set([]<class T>(T) {
    Matrix<T> a = normal_matrix<T>(1101, 101, 1);
    const Matrix<T> other = normal_matrix<T>(1101, 151, 2);
    for (Index k = 0; k < a.rows(); ++k) {
      if (k % 5 == 0 || k / 256 == 1) std::fill_n(&a(k, 0), a.cols(), T{0});
    }
    for (const Matrix<T>* b : {&other, &std::as_const(a)}) {
      const Matrix<double> truth = plain_product(a.view().transposed(), b->view());
      for (const Precision precision :
           {Precision::int8, Precision::int16, Precision::float32, Precision::float64}) {
        if (precision > precision_of<T>) continue;
        SCOPED_TRACE(to_string(precision));
        const Matrix<T> found = product_in({precision}, dropping_zeros(a, *b), b == &a ? 1 : 3);
        // A kernel without fused products, or with one long run, errs a few times more.
        const double slack = precision < Precision::float32 ? 1.3 : 5;
        EXPECT_LE(distance(found.view(), truth.view()),
                  slack * foreseen_error({precision}, {}) * norm(truth.view()));
      }
    }
  });
}

// Loaded by runs, loaded whole, and borrowed by rows or by columns.
TEST(PanelKernels, IntegersErrAsForecastOnEveryRoute) {
  const Matrix<float> a = normal_matrix<float>(512, 203, 1);
  const Matrix<float> b = normal_matrix<float>(512, 70, 2);
  const RoundingForecast forecast = forecast_of(a);
  const Matrix<float> columns(a.view().transposed());
  const Matrix<double> truth = plain_product(columns.view(), b.view());
  const PanelLoader<float> loaded = dropping_zeros(a, b);
  const PanelLoader<float> loaders[] = {
      loaded,
      {loaded.shape, {}, {a.view(), b.view()}},
      {loaded.shape, {}, {columns.view().transposed(), b.view()}}};
  on_every_instruction_set([&]<class T>(T) {
    if (sizeof(T) == 8) return;
    for (const Arithmetic arithmetic :
         {Arithmetic{Precision::int8, 64}, Arithmetic{Precision::int8, 256},
          Arithmetic{Precision::int16, 512}}) {
      const double foreseen = foreseen_error(arithmetic, forecast);
      for (const PanelLoader<float>& loader : loaders) {
        const double error = distance(product_in(arithmetic, loader, 2).view(), truth.view());
        EXPECT_NEAR(error / norm(truth.view()) / foreseen, 1, 0.15) << arithmetic.run;
      }
    }
  });
}

// Equal magnitudes make the longest sums, and a few large entries the largest pairs.
TEST(PanelKernels, IntegerSumsNeitherSaturateNorWrap) {
  on_every_instruction_set([]<class T>(T) {
    Matrix<T> x(2048, 64);
    for (Index k = 0; k < x.rows(); ++k) {
      for (Index j = 0; j < x.cols(); ++j) {
        x(k, j) = static_cast<T>((j % 2 == 0 ? 1 : -1) * (k % 64 <= j ? 1 : 1e-9));
      }
    }
    const Matrix<double> truth = plain_product(x.view().transposed(), x.view());
    for (const Precision precision : {Precision::int8, Precision::int16}) {
      const Matrix<T> found = product_in({precision, 64}, dropping_zeros(x, x), 1);
      for (Index i = 0; i < found.size(); ++i) {
        // One sum that wrapped would be off by at least a run's worth, which is a 32nd.
        ASSERT_NEAR(found.data()[i] / truth.data()[i], 1, 0.01) << i;
      }
    }
  });
}

// Every number lies half a step from a whole one, where rounding errs the most, and all errors
// would add up if any two shared their dither. The bound must hold, and be within a few times the
// truth.
TEST(PanelKernels, StochasticRoundingKeepsToItsBound) {
  const int levels = active_kernel(Precision::int8)->integer_kernel().encoding.levels;
  Matrix<float> a(4096, 100);
  for (Index k = 0; k < a.rows(); ++k)
    fill(a.view().row_range(k, 1), k % 32 == 0 ? 1 : 16.5F / static_cast<float>(levels));
  const Matrix<float> b = a;
  const double truth = std::pow(norm(a.view().block(0, 0, a.rows(), 1)), 2);
  for (const Matrix<float>* right : {&b, &std::as_const(a)}) {
    const PanelLoader<float> loaded = dropping_zeros(a, *right);
    for (const PanelLoader<float>& loader :
         {loaded, {loaded.shape, {}, {a.view(), right->view()}}}) {
      Context context(2);
      Matrix<float> out(100, 100);
      const Matrix<double> totals = multiply<float>(
          context, loader, out.view(), {.narrow = Arithmetic{Precision::int8, 32}, .seed = 3});
      mirror_and_measure(context, out.view(), loader.shape.symmetric);
      const ColumnLengths lengths(loader.shape, std::vector(totals.cols(), truth), 1e-6, 0);
      const ErrorBound bound = stochastic_rounding_bound(lengths, totals.view(), Risk(1e-6));
      double worst = 0;
      double squares = 0;
      for (const float entry : std::span(out.data(), out.size())) {
        worst = std::max(worst, std::abs(entry / truth - 1));
        squares += std::pow(entry - truth, 2);
      }
      EXPECT_TRUE(worst <= bound.entry && bound.entry <= 5 * worst) << worst << " " << bound.entry;
      EXPECT_TRUE(std::sqrt(squares) <= bound.frobenius &&
                  bound.frobenius <= 4 * std::sqrt(squares))
          << std::sqrt(squares) << " " << bound.frobenius;
    }
  }
}

TEST(RoundingForecast, SeesHeavyTails) {
  Matrix<double> x = normal_matrix<double>(128, 80, 1);
  const RoundingForecast noise = forecast_of(x);
  EXPECT_NEAR(noise.peak_to_rms, RoundingForecast().peak_to_rms, 0.1);
  EXPECT_NEAR(noise.peak_growth, RoundingForecast().peak_growth, 0.03);
  for (Index i = 0; i < x.size(); ++i) x.data()[i] = std::pow(x.data()[i], 3);
  EXPECT_GT(forecast_of(x).peak_to_rms, 1.5 * noise.peak_to_rms);
}

TEST(RoundingForecast, SeesOneLongColumnAmongMany) {
  Matrix<double> x(128, 1000);
  for (Index i = 0; i < x.size(); ++i) x.data()[i] = i % x.cols() == 617 ? 10 : 1;
  EXPECT_NEAR(forecast_of(x).longest_column, 100 * 1000 / 1099.0, 1e-9);
}

}  // namespace
}  // namespace sketchmul::testing
