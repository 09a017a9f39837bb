#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

namespace sketchmul {

struct LeverageOptions {
  /// If false, the scores come from a sketch that is sized to put each within a factor of two.
  bool exact = true;
  std::optional<std::uint64_t> rng = {};  ///< The seed. A fresh one when absent.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
};

template <class T>
struct LeverageScores {
  std::vector<T> scores;  ///< One for each row, from 0 to 1.
  Index rank = 0;         ///< The numerical rank, which exact scores add up to.
  bool exact = false;     ///< Also true when the matrix was too short for a sketch to pay.
  std::uint64_t seed = 0;
};

/// The squared norms of the rows of an orthonormal basis for the columns of X.
LeverageScores<float> leverage_scores(const Operand<float>& x, const LeverageOptions& = {});
LeverageScores<double> leverage_scores(const Operand<double>& x, const LeverageOptions& = {});

}  // namespace sketchmul
