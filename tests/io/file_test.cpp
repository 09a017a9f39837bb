#include "sketchmul/file.hpp"

#include <gtest/gtest.h>

#include <fstream>

#include "sketchmul/accumulator.hpp"
#include "sketchmul/error.hpp"
#include "support/matrices.hpp"
#include "support/scratch.hpp"

// The C++ interface, and enough of each format for the sanitizers to see it run. The tests in
// python/files compare the formats with other programs.
namespace sketchmul::testing {
namespace {

TEST(File, EveryFormatGivesBackDenseAndSparseMatrices) {
  const Matrix<double> dense = normal_matrix<double>(37, 5, 1);
  const SparseMatrix<double> sparse{3, 2, {0, 1, 1, 3}, {1, 0, 1}, {1.5, -2, 4}};
  for (const char* name : {".npy", ".npz", ".mtx.gz", ".csv", ".tsv", ".h5", ".safetensors"}) {
    SCOPED_TRACE(name);
    const Scratch path(name);
    save(path, dense);
    for (const Index memory : {3000, 1 << 20}) {
      const Matrix<double> loaded = load<double>(path, {.memory = memory});
      ASSERT_EQ(loaded.rows(), dense.rows());
      ASSERT_EQ(loaded.cols(), dense.cols());
      EXPECT_EQ(distance(loaded.view(), dense.view()), 0);
    }
    save(path, sparse);
    const SparseMatrix<double> loaded = load_sparse<double>(path);
    EXPECT_EQ(loaded.offsets, sparse.offsets);
    EXPECT_EQ(loaded.columns, sparse.columns);
    EXPECT_EQ(loaded.values, sparse.values);
  }
}

TEST(File, IsAnOperandAlongEitherAxisWithoutFittingInMemory) {
  const Matrix<float> x = normal_matrix<float>(700, 19, 2);
  const Matrix<double> truth = plain_product(x.view().transposed(), x.view());
  const Scratch path(".npy");
  for (const bool by_columns : {false, true}) {
    save(path, by_columns ? x.view().transposed() : x.view());
    const MatrixFile file(path, {.memory = 1000});
    const Operand<double> operand = file.operand<double>();
    ASSERT_NE(operand.stored(), nullptr);
    const auto [value, report] =
        gram(by_columns ? operand.transposed() : operand,
             {.rtol = 0.9, .method = Method::sample, .rng = 0, .norm = Norm::frobenius});
    EXPECT_EQ(report.method, Method::sample);
    EXPECT_LE(distance(value.view(), truth.view()), report.error_bound);
  }
}

TEST(File, ErrorsAreTyped) {
  const Scratch path(".csv");
  EXPECT_THROW(load<float>(path), IoError);
  std::ofstream(static_cast<const std::string&>(path)) << "a,b\n1,2\n3,x\n";
  EXPECT_THROW(load<float>(path), DataError);
  EXPECT_THROW(check_writable("result.unknown"), ArgumentError);
}

TEST(File, ACancelledSaveLeavesTheOldFile) {
  const Scratch path(".csv");
  const double one = 1;
  save(path, row_major(&one, 1, 1));
  const MatrixView<const double> endless{&one, Index{1} << 40U, 1, 0, 0};
  EXPECT_THROW(save(path, endless, {.progress = [](const Progress&) { return false; }}), Cancelled);
  EXPECT_EQ(load<double>(path).size(), 1);
}

TEST(GramAccumulator, MergesAndResumes) {
  const Matrix<float> x = normal_matrix<float>(40000, 6, 3);
  const Options options{.rtol = 0.2, .method = Method::deflate, .rng = 0, .norm = Norm::frobenius};
  GramAccumulator<float> first(6, options, {.center = false, .stream = 1});
  GramAccumulator<float> second(6, options, {.center = false, .stream = 2});
  first.update(x.view().row_range(0, 100));
  first.update(x.view().row_range(100, 19900));
  second.update(x.view().row_range(20000, 20000));
  first.merge(GramAccumulator<float>::deserialize(second.serialize()));
  EXPECT_THROW(first.merge(second), ArgumentError);
  const auto [value, report] = first.result();
  EXPECT_EQ(report.method, Method::deflate);
  EXPECT_TRUE(report.converged);
  EXPECT_LE(distance(value.view(), plain_product(x.view().transposed(), x.view()).view()),
            report.error_bound);
}

}  // namespace
}  // namespace sketchmul::testing
