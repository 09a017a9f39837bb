#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

namespace sketchmul {

/// Where the directions come from. Both methods end with a pass over A itself, so small singular
/// values keep the digits that a Gram matrix would lose.
enum class SvdMethod { automatic, subspace, gram };

/// "auto", "subspace" or "gram".
std::string_view to_string(SvdMethod method);
/// The inverse of to_string. Throws ArgumentError.
SvdMethod parse_svd_method(std::string_view name);

/// Give `rank`, `rtol` or both, in which case the rank is a limit.
struct SvdOptions {
  std::optional<Index> rank = {};
  /// Keep as few values as make ‖A − U·diag(s)·Vt‖ ≤ rtol·‖A‖, in the Frobenius norm.
  std::optional<double> rtol = {};
  bool center = false;  ///< Factor A less the means of its columns. Sparse A stays sparse.
  /// Iteration stops when each value, and Σs², is estimated to be within this fraction of its
  /// limit, and the squared error within the square root of it. Zero takes the vectors to rounding
  /// too.
  double accuracy = 5e-4;
  Index max_iterations = 100;
  SvdMethod method = SvdMethod::automatic;
  bool compute_u = true;
  std::optional<std::uint64_t> rng = {};  ///< The seed. A fresh one when absent.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
};

/// With `center`, A stands for the centred matrix.
struct SvdReport {
  SvdMethod method = SvdMethod::subspace;  ///< Never `automatic`.
  double error = 0;                        ///< An estimate of ‖A − U·diag(s)·Vt‖.
  double relative_error = 0;               ///< The same over `norm`.
  double norm = 0;                         ///< ‖A‖
  bool converged = true;                   ///< Whether `accuracy` and `rtol` were both reached.
  Index iterations = 0;
  std::uint64_t seed = 0;
  double seconds = 0;
};

/// A ≈ U·diag(s)·Vt + mean. The entry of largest magnitude in each row of Vt is positive.
template <class T>
struct Svd {
  Matrix<T> u;       ///< Empty without `compute_u`.
  std::vector<T> s;  ///< Largest first.
  Matrix<T> vt;
  std::vector<T> mean;  ///< Of each column; empty without `center`.
  SvdReport report;
};

/// The leading singular values and vectors.
Svd<float> svd(const Operand<float>& a, const SvdOptions& options);
Svd<double> svd(const Operand<double>& a, const SvdOptions& options);

}  // namespace sketchmul
