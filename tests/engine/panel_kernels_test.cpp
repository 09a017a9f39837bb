#include "engine/integer_panels.hpp"
#include "engine/kernel_table.hpp"
#include "engine/multiply.hpp"
#include "engine/narrow_kernels.hpp"
#include "engine/rounding_forecast.hpp"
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
  MultiplySettings<T> settings;
  if (arithmetic.precision != precision_of<T>) {
    settings.make_kernel = [&](int count) {
      return narrow_kernel<T>(arithmetic, loader.shape, count, {1, Purpose::rounding});
    };
  }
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
double foreseen_error(const KernelRow& row, Arithmetic arithmetic, const RoundingForecast& data) {
  if (!row.format.encoding) return std::sqrt(2.0) * row.format.error;
  return data.step(*row.format.encoding, arithmetic.run) / std::sqrt(arithmetic.stochastic ? 3 : 6);
}

TEST(KernelTable, DescribesTheActiveKernels) {
  on_every_instruction_set([](auto) {
    for (const auto& [precision, format] : {std::pair(Precision::int8, IntegerFormat::int8),
                                            std::pair(Precision::int16, IntegerFormat::int16)}) {
      const IntegerKernel& kernel = active_integer_kernel(format);
      const KernelRow* row = active_kernel(precision);
      ASSERT_NE(row, nullptr);
      EXPECT_EQ(row->format.encoding, kernel.encoding);
      EXPECT_EQ(row->tile, (TileShape{kernel.rows, kernel.cols}));
    }
  });
  EXPECT_EQ(wider(Precision::int8), Precision::int16);
  EXPECT_EQ(wider(Precision::int16), Precision::float32);
  EXPECT_EQ(wider(Precision::float64), Precision::float64);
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
      for (const Precision precision : precisions_from_narrowest) {
        const KernelRow* row = active_kernel(precision);
        if (row == nullptr || is_narrower(precision_of<T>, precision)) continue;
        SCOPED_TRACE(to_string(precision));
        const Matrix<T> found = product_in({precision}, dropping_zeros(a, *b), b == &a ? 1 : 3);
        // A kernel without fused products, or with one long run, errs a few times more.
        const double slack = is_narrower(precision, Precision::float32) ? 1.3 : 5;
        EXPECT_LE(distance(found.view(), truth.view()),
                  slack * foreseen_error(*row, {precision}, {}) * norm(truth.view()));
      }
    }
  });
}

// Loaded by runs, loaded whole, and borrowed by rows or by columns, with terms out of balance.
TEST(PanelKernels, IntegersErrAsForecastOnEveryRoute) {
  Matrix<float> a = normal_matrix<float>(512, 203, 1);
  Matrix<float> b = normal_matrix<float>(512, 70, 2);
  const RoundingForecast forecast = forecast_of(a);
  for (Index k = 0; k < a.rows(); k += 7) {
    for (Index j = 0; j < a.cols(); ++j) a(k, j) *= 1024;
    for (Index j = 0; j < b.cols(); ++j) b(k, j) /= 1024;
  }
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
         {Arithmetic{Precision::int8, 0, 64}, Arithmetic{Precision::int8, 0, 256, true},
          Arithmetic{Precision::int16, 0, 512}}) {
      const double foreseen =
          foreseen_error(*active_kernel(arithmetic.precision), arithmetic, forecast);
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
      const Matrix<T> found = product_in({precision, 0, 64, true}, dropping_zeros(x, x), 1);
      for (Index i = 0; i < found.size(); ++i) {
        // One sum that wrapped would be off by at least a run's worth, which is a 32nd.
        ASSERT_NEAR(found.data()[i] / truth.data()[i], 1, 0.01) << i;
      }
    }
  });
}

TEST(RoundingForecast, SeesRepeatedValuesAndHeavyTails) {
  Matrix<double> x = normal_matrix<double>(128, 80, 1);
  const RoundingForecast noise = forecast_of(x);
  EXPECT_FALSE(noise.biased);
  EXPECT_NEAR(noise.peak_to_rms, RoundingForecast().peak_to_rms, 0.1);
  EXPECT_NEAR(noise.peak_growth, RoundingForecast().peak_growth, 0.03);
  for (Index i = 0; i < x.size(); ++i) x.data()[i] = std::pow(x.data()[i], 3);
  EXPECT_GT(forecast_of(x).peak_to_rms, 1.5 * noise.peak_to_rms);
  for (Index i = 0; i < x.size(); i += 3) x.data()[i] = std::copysign(1.5, x.data()[i]);
  EXPECT_TRUE(forecast_of(x).biased);
}

}  // namespace
}  // namespace sketchmul::testing
