#include "gemm/multiply.hpp"
#include "gemm/narrow_kernels.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

// Every arithmetic against a plain product, on every instruction set.
namespace sketchmul::testing {
namespace {

/// aᵀ·b, or aᵀ·a if they are one object, from a loader that drops the rows of zeros.
template <class T>
Matrix<T> product_in(Precision precision, const Matrix<T>& a, const Matrix<T>& b, int threads) {
  PanelLoader<T> loader{{a.rows(), a.cols(), b.cols(), &a == &b}};
  loader.load = [&](Range terms, Panel<T> to, int /*worker*/) {
    Index count = 0;
    for (Index k = terms.first; k < terms.end(); ++k) {
      if (a(k, 0) == 0) continue;
      std::copy_n(&a(k, 0), a.cols(), to.left.row(count));
      std::copy_n(&b(k, 0), b.cols(), to.right.row(count++));
    }
    return count;
  };
  MultiplySettings<T> settings;
  if (precision != precision_of<T>) {
    settings.make_kernel = [&](int count) {
      return narrow_kernel<T>(precision, loader.shape, count, {1, Purpose::rounding});
    };
  }
  Context context(threads);
  Matrix<T> out(a.cols(), b.cols());
  multiply(context, loader, out.view(), settings);
  mirror_and_measure(context, out.view(), loader.shape.symmetric);
  return out;
}

TEST(PanelKernels, MatchAPlainProductAtRaggedEdges) {
  on_every_instruction_set([]<class T>(T) {
    Matrix<T> a = normal_matrix<T>(1101, 101, 1);
    const Matrix<T> other = normal_matrix<T>(1101, 151, 2);
    for (Index k = 0; k < a.rows(); ++k) {
      if (k % 5 == 0 || k / 64 == 3) std::fill_n(&a(k, 0), a.cols(), T{0});
    }
    // Rounding a factor errs by a step over √6, and the largest entry is under 4.5 deviations.
    const std::pair<Precision, double> errors[] = {{Precision::int8, 4.5 / 90 / std::sqrt(3.0)},
                                                   {Precision::bfloat16, 0x1p-7 / std::sqrt(3.0)},
                                                   {Precision::float32, 2e-6},
                                                   {Precision::float64, 1e-14}};
    for (const Matrix<T>* b : {&other, &std::as_const(a)}) {
      const Matrix<double> truth = plain_product(a.view().transposed(), b->view());
      for (const auto& [precision, error] : errors) {
        if (precision > precision_of<T> || !can_multiply_in(precision)) continue;
        SCOPED_TRACE(to_string(precision));
        const Matrix<T> found = product_in(precision, a, *b, b == &a ? 1 : 3);
        EXPECT_LE(distance(found.view(), truth.view()), error * norm(truth.view()));
      }
    }
  });
}

// Equal magnitudes make the longest sums, and a few large entries the largest pairs.
TEST(PanelKernels, Int8SumsNeitherSaturateNorWrap) {
  on_every_instruction_set([]<class T>(T) {
    if (!can_multiply_in(Precision::int8)) return;
    Matrix<T> x(2048, 64);
    for (Index k = 0; k < x.rows(); ++k) {
      for (Index j = 0; j < x.cols(); ++j) {
        x(k, j) = static_cast<T>((j % 2 == 0 ? 1 : -1) * (k % 64 <= j ? 1 : 1e-9));
      }
    }
    const Matrix<double> truth = plain_product(x.view().transposed(), x.view());
    const Matrix<T> found = product_in(Precision::int8, x, x, 1);
    for (Index i = 0; i < found.size(); ++i) {
      // One sum that wrapped would be off by at least a slice's worth, which is a 32nd.
      ASSERT_NEAR(found.data()[i] / truth.data()[i], 1, 0.01) << i;
    }
  });
}

}  // namespace
}  // namespace sketchmul::testing
