#include "kernels/blas.hpp"

#include <gtest/gtest.h>
#include <omp.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <filesystem>
#include <latch>
#include <thread>

#include "kernels/lapack.hpp"
#include "support/matrices.hpp"

namespace sketchmul::testing {
namespace {

/// The same entries, stored by rows, by columns, and with gaps that BLAS cannot read.
struct ThreeLayouts {
  ThreeLayouts(Index rows, Index cols, unsigned seed)
      : by_rows(normal_matrix<double>(rows, cols, seed)),
        by_columns(by_rows.view().transposed()),
        spaced(rows, 2 * cols) {
    for (Index i = 0; i < by_rows.size(); ++i) spaced.data()[2 * i] = by_rows.data()[i];
  }

  std::array<MatrixView<const double>, 3> views() const {
    return {
        by_rows.view(), by_columns.view().transposed(),
        MatrixView<const double>{spaced.data(), by_rows.rows(), by_rows.cols(), spaced.cols(), 2}};
  }

  Matrix<double> by_rows, by_columns, spaced;
};

TEST(Blas, MultipliesEveryLayout) {
  for (const auto& [rows, cols] : {std::pair{7, 5}, {1, 5}, {7, 1}, {1, 1}}) {
    const ThreeLayouts left(rows, 9, 1);
    const ThreeLayouts right(9, cols, 2);
    const Matrix<double> truth = plain_product(left.by_rows.view(), right.by_rows.view());
    for (const auto a : left.views()) {
      for (const auto b : right.views()) {
        Matrix<double> c(rows, cols);
        Matrix<double> flipped(cols, rows);
        gemm(c.view(), a, b);
        gemm(flipped.view().transposed(), a, b);
        EXPECT_LE(distance(c.view(), truth.view()), 1e-13);
        EXPECT_LE(distance(flipped.view().transposed(), truth.view()), 1e-13);
      }
    }
  }
}

TEST(Blas, FillsTheUpperTriangleOfAGramMatrix) {
  const ThreeLayouts terms(9, 5, 1);
  Matrix<double> truth = plain_product(terms.by_rows.view().transposed(), terms.by_rows.view());
  for (Index i = 0; i < 5; ++i) std::fill_n(&truth(i, 0), i, 0.0);
  for (const auto x : terms.views()) {
    Matrix<double> c = Matrix<double>::zeros(5, 5);
    syrk(c.view(), x);
    EXPECT_LE(distance(c.view(), truth.view()), 1e-13);
  }
}

TEST(BlasThreads, LeaveTheCallersOpenMpCountAlone) {
  const int before = omp_get_max_threads();
  omp_set_num_threads(5);
  {
    const SerialBlas serial;
    EXPECT_EQ(omp_get_max_threads(), 5);
    const Matrix<double> x = normal_matrix<double>(8, 8, 1);
    symmetric_eigensystem(multiplied<double>(x.view(), x.view().transposed()).view());
    EXPECT_EQ(omp_get_max_threads(), 5);
  }
  EXPECT_EQ(omp_get_max_threads(), 5);
  omp_set_num_threads(before);
}

// A new thread has no OpenMP team yet, so a BLAS that used one would have to start it.
TEST(BlasThreads, StartNoTeam) {
  if (!std::filesystem::exists("/proc/self/task")) GTEST_SKIP() << "threads cannot be counted";
  const auto count_threads = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/task"), {});
  };
  std::thread([&] {
    omp_set_num_threads(4);
    const Matrix<float> x = normal_matrix<float>(200, 200, 1);
    const auto before = count_threads();
    multiplied<float>(x.view(), x.view());
    EXPECT_LE(count_threads(), before);
  }).join();
}

/// Threads that each wait for a turn, and keep it until they are all let go.
class Crowd {
 public:
  explicit Crowd(int size) {
    for (int i = 0; i < size; ++i) {
      threads_.emplace_back([this] {
        const BlasCall outer;
        const BlasCall nested;
        ++admitted_;
        let_go_.wait();
      });
    }
    while (admitted_ < std::min(size, max_blas_callers())) std::this_thread::yield();
  }
  ~Crowd() {
    let_go_.count_down();
    for (std::thread& thread : threads_) thread.join();
  }

  int admitted() const { return admitted_; }

 private:
  std::atomic<int> admitted_ = 0;
  std::latch let_go_{1};
  std::vector<std::thread> threads_;
};

class BlasTurns : public ::testing::Test {
  void SetUp() override {
    if (max_blas_callers() > 512) GTEST_SKIP() << "this BLAS takes any number of callers";
  }
};

TEST_F(BlasTurns, AreWaitedForByBlasAndLapack) {
  const Matrix<double> x = normal_matrix<double>(4, 4, 1);
  Matrix<double> outputs[3] = {Matrix<double>(4, 4), Matrix<double>(4, 4), Matrix<double>(4, 1)};
  const std::function<void()> calls[] = {
      [&] { gemm(outputs[0].view(), x.view(), x.view()); },
      [&] { syrk(outputs[1].view(), x.view()); },
      [&] { gemm(outputs[2].view(), x.view(), x.view().block(0, 0, 4, 1)); },
      [&] { symmetric_eigensystem(x.view()); }, [&] { singular_system(x.view()); }};
  std::atomic<int> finished = 0;
  std::vector<std::thread> latecomers;
  {
    const Crowd crowd(max_blas_callers() + 8);
    for (const auto& call : calls) latecomers.emplace_back([&] { call(), ++finished; });
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
    EXPECT_EQ(crowd.admitted(), max_blas_callers());
    EXPECT_EQ(finished, 0);
  }
  for (std::thread& thread : latecomers) thread.join();
  EXPECT_EQ(finished, std::ssize(calls));
}

TEST_F(BlasTurns, AreAllFreeInAForkedChild) {
  const Crowd crowd(max_blas_callers() + 2);
  const pid_t child = fork();
  if (child == 0) {
    alarm(10);
    { const BlasCall call; }
    _exit(0);
  }
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
}

}  // namespace
}  // namespace sketchmul::testing
