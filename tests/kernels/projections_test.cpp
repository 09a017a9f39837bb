#include "kernels/projections.hpp"

#include <gtest/gtest.h>

#include <bit>

#include "core/memory.hpp"
#include "kernels/sparse_rows.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

// Each kernel stands for a matrix. Its twin is the plain product with that matrix written out.
namespace sketchmul {
namespace {

using namespace testing;

constexpr Index size = 21;

/// Checks that add(sums, x) adds matrix·x, at widths around those of the vectors.
template <class T, class Add>
void expect_adds_product(const Matrix<double>& matrix, Add add) {
  for (const Index width : {1, 15, 16, 83}) {
    const Matrix<T> x = normal_matrix<T>(matrix.cols(), width, 1);
    Tile<T> sums(size, width);
    fill(sums.view(), 1);
    add(sums.view(), x.view());
    Matrix<double> truth = plain_product(matrix.view(), x.view());
    for (Index i = 0; i < truth.size(); ++i) truth.data()[i] += 1;
    EXPECT_LE(distance(sums.view(), truth.view()),
              8 * std::numeric_limits<T>::epsilon() * norm(truth.view()));
  }
}

TEST(Projections, ScatterEqualsTheExplicitMatrix) {
  constexpr Index terms = 50;
  constexpr Index per_row = 5;
  std::mt19937 engine(0);
  std::vector<SignedColumn> entries(terms * per_row);
  Matrix<double> matrix = Matrix<double>::zeros(size, terms);
  for (Index e = 0; e < terms * per_row; ++e) {
    entries[e] = engine() % (2 * size);
    matrix(entries[e] / 2, e / per_row) += entries[e] % 2 == 0 ? 0.5 : -0.5;
  }
  on_every_instruction_set([&]<class T>(T) {
    expect_adds_product<T>(matrix, [&](MatrixView<T> sums, MatrixView<const T> x) {
      scatter_rows<T>(sums, x, entries.data(), per_row, 0.5);
    });
  });
}

TEST(Projections, HadamardEqualsTheExplicitMatrix) {
  std::mt19937_64 engine(0);
  std::vector<std::uint64_t> picks(size);
  for (std::uint64_t& pick : picks) pick = engine();
  for (const Index block : {1, 8, 16, 32, 512}) {
    const Range rows{5 * block + block / 4, block / 2 + 1};
    const Matrix<float> factors = normal_matrix<float>(1, rows.count, 2);
    Matrix<double> matrix(size, rows.count);
    for (Index t = 0; t < size; ++t) {
      for (Index i = 0; i < rows.count; ++i) {
        const bool odd = std::popcount(picks[t] & (rows.first + i)) % 2 == 1;
        matrix(t, i) = odd ? -factors(0, i) : factors(0, i);
      }
    }
    on_every_instruction_set([&]<class T>(T) {
      expect_adds_product<T>(matrix, [&](MatrixView<T> sums, MatrixView<const T> x) {
        Tile<T> work(block, x.cols);
        add_hadamard_rows<T>(sums, x, rows.first, Matrix<T>(factors.view()).data(), picks.data(),
                             work.view());
      });
    });
  }
}

TEST(Projections, SparseRowsEqualTheExplicitMatrix) {
  Matrix<double> matrix(normal_matrix<float>(size, 60, 3).view());
  on_every_instruction_set([&]<class T>(T) {
    SparseMatrix<T> sparse{.rows = size, .cols = matrix.cols()};
    for (Index i = 0; i < size; ++i) {
      for (Index j = 0; j < matrix.cols(); ++j) {
        if (j % size >= i) matrix(i, j) = 0;
        if (matrix(i, j) == 0) continue;
        sparse.columns.push_back(j);
        sparse.values.push_back(static_cast<T>(matrix(i, j)));
      }
      sparse.offsets.push_back(std::ssize(sparse.values));
    }
    expect_adds_product<T>(matrix, [&](MatrixView<T> sums, MatrixView<const T> x) {
      for (Index i = 0; i < size; ++i) {
        const Range entries{sparse.offsets[i], sparse.offsets[i + 1] - sparse.offsets[i]};
        add_sparse_times_dense<T>(sums.row(i), sparse, entries, x);
      }
    });
  });
}

}  // namespace
}  // namespace sketchmul
