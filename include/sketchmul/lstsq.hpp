#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

namespace sketchmul {

enum class LstsqMethod {
  automatic,
  direct,  ///< LAPACK's QR factorisation, or its SVD if A is wide.
  sketch,  ///< Conjugate gradients, preconditioned by a sketch. A wide A goes to `direct`.
  cg,      ///< Conjugate gradients alone, for sparse A with very many columns. Needs a ridge.
};

/// "auto", "direct", "sketch" or "cg".
std::string_view to_string(LstsqMethod method);
/// The inverse of to_string. Throws ArgumentError.
LstsqMethod parse_lstsq_method(std::string_view name);

struct LstsqOptions {
  double ridge = 0;
  /// Stop once ‖A(x − best x)‖ is estimated to be at most rtol·‖b‖. Zero asks for the accuracy of
  /// LAPACK.
  double rtol = 0;
  bool center = false;  ///< Also fit an intercept, which the ridge leaves alone.
  std::optional<std::span<const double>> weights = {};  ///< Of each row's squared residual.
  LstsqMethod method = LstsqMethod::automatic;
  std::optional<Index> max_iterations = {};  ///< By default 300, or 10,000 for `cg`.
  std::optional<std::uint64_t> rng = {};     ///< The seed. A fresh one when absent.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
};

struct LstsqReport {
  LstsqMethod method = LstsqMethod::direct;  ///< What produced the result; never `automatic`.
  bool converged = true;
  Index iterations = 0;
  Index rank = 0;  ///< The numerical rank of A, stacked on the ridge if there is one.
  /// ‖b − Ax − intercept‖ for each column of b, weighted, and before x was rounded to its type.
  std::vector<double> residual_norms = {};
  std::uint64_t seed = 0;
  double seconds = 0;
};

template <class T>
struct LstsqSolution {
  Matrix<T> x;               ///< A column for each of b.
  std::vector<T> intercept;  ///< One for each column of b; zeros without `center`.
  LstsqReport report;
};

/// Minimises ‖Ax − b‖² + ridge·‖x‖² for each column of b. Of several minimisers, the shortest.
LstsqSolution<float> lstsq(const Operand<float>& a, const Operand<float>& b,
                           const LstsqOptions& = {});
LstsqSolution<double> lstsq(const Operand<double>& a, const Operand<double>& b,
                            const LstsqOptions& = {});

}  // namespace sketchmul
