// The Gram matrix of an Eigen matrix, to 1%.
#include <cstdio>
#include <sketchmul/eigen.hpp>
#include <sketchmul/sketchmul.hpp>

int main() {
  const Eigen::MatrixXf x = Eigen::MatrixXf::Random(30000, 8) * Eigen::MatrixXf::Random(8, 256);

  const auto [value, report] = sketchmul::gram(sketchmul::view(x), {.rtol = 1e-2});

  const Eigen::MatrixXf exact = x.transpose() * x;
  const double error = (sketchmul::as_eigen(value) - exact).norm() / exact.norm();
  std::printf("%s: error %.1e, bound %.1e\n", sketchmul::to_string(report.method).data(), error,
              report.relative_error_bound);
  return error <= 1e-2 ? 0 : 1;
}
