#pragma once

#include <string>
#include <vector>

#include "sketchmul/product.hpp"

namespace sketchmul {

struct DiagnoseOptions {
  std::vector<double> rtols = {1e-1, 1e-2, 1e-3};  ///< The tolerances to plan for.
  double delta = 1e-3;
  std::optional<std::uint64_t> rng = {};  ///< The seed. A fresh one when absent.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
  std::optional<std::span<const double>> weights = {};  ///< Of the rows, for a Gram matrix.
  Norm norm = Norm::entry;                              ///< What the tolerances bound.
};

/// What the certified product is expected to do at one tolerance.
struct ExpectedPlan {
  double rtol = 0;
  Method method = Method::exact;
  Index directions = 0;
  Index samples = 0;
  double speedup = 1;  ///< Over the exact product, by the cost model.
};

/// The root-mean-square error of a method over the norm of the product, at each of `samples`.
struct ErrorCurve {
  std::string method;  ///< "uniform", "optimal", "sketch", "sample" or "deflate".
  std::vector<double> samples;
  std::vector<double> errors;
};

/// The figures of the weights are exact. Those that need a norm of a product are estimates.
struct Diagnosis {
  Index terms = 0;
  double effective_terms = 0;  ///< (Σw)²/Σw²: `terms` if the weights are equal, 1 if one has all.
  double top_share = 0;        ///< The heaviest hundredth of the terms' share of Σw.
  double stable_rank = 0;      ///< ‖A‖²/‖A‖₂²
  std::optional<double> stable_rank_b = {};
  /// (Σw)²/‖AB‖²: from about this many samples on, optimal sampling beats the zero matrix.
  double break_even_samples = 0;
  double optimal_gain = 1;  ///< Uniform sampling's mean squared error over optimal sampling's.
  std::vector<ExpectedPlan> plans;
  std::vector<ErrorCurve> curves;
  std::string verdict;
  std::uint64_t seed = 0;
  double seconds = 0;
  Norm norm = Norm::entry;  ///< That of the plans. The curves are in the Frobenius norm.
};

/// What sampling would do for the Gram matrix AᵀA, or for A·B, from about one pass.
Diagnosis diagnose(const Operand<float>& a, const DiagnoseOptions& = {});
Diagnosis diagnose(const Operand<double>& a, const DiagnoseOptions& = {});
Diagnosis diagnose(const Operand<float>& a, const Operand<float>& b, const DiagnoseOptions& = {});
Diagnosis diagnose(const Operand<double>& a, const Operand<double>& b, const DiagnoseOptions& = {});

/// A short table and the verdict, for people to read.
std::string to_string(const Diagnosis& diagnosis);

}  // namespace sketchmul
