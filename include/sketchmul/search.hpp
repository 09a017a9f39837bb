#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

// The largest entries of X·Yᵀ, exactly, without forming it. Both calls compare rows.
namespace sketchmul {

/// A higher score is better, but for `euclidean`, whose score is the distance.
enum class Metric { cosine, dot, euclidean, correlation, spearman };

/// The name of the enumerator.
std::string_view to_string(Metric metric);
/// The inverse of to_string. Throws ArgumentError.
Metric parse_metric(std::string_view name);

struct NeighborsOptions {
  Index k = 10;
  Metric metric = Metric::cosine;
  std::optional<std::uint64_t> rng = {};  ///< The seed, which affects only the time.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
  /// The most bytes that the answer may take. By default, half of what the process may use.
  std::optional<Index> memory = {};
};

/// Give either `threshold` or `count`.
struct PairsOptions {
  std::optional<double> threshold = {};  ///< Every pair whose score is this or better.
  std::optional<Index> count = {};       ///< So many of the best, or all if there are fewer.
  Metric metric = Metric::correlation;
  bool absolute = false;                  ///< Judge a score by its magnitude. It keeps its sign.
  std::optional<std::uint64_t> rng = {};  ///< The seed, which affects only the time.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
  /// The most bytes that the answer may take. By default, half of what the process may use.
  std::optional<Index> memory = {};
};

struct SearchReport {
  Index pairs = 0;       ///< How many pairs of rows there are.
  Index screened = 0;    ///< Those that were given a cheap upper bound.
  Index multiplied = 0;  ///< Those that were scored in full.
  /// What the screen multiplied in: "int8", "int16", "sparse", or "none" if there was no screen.
  std::string_view screen = "none";
  Index directions = 0;  ///< Onto which the screen projected the rows. Zero if it took them whole.
  /// Rows that have no score, and so match nothing: zero for a cosine, constant for a correlation.
  std::vector<Index> unmatched_x;
  std::vector<Index> unmatched_y;
  std::uint64_t seed = 0;
  double seconds = 0;
};

/// A row for each row of X, best first, with equal scores in the order of their indices. Where a
/// row has too few matches, the score is NaN and the index is −1.
template <class T>
struct Neighbors {
  Matrix<T> scores;
  Matrix<Index> indices;
  SearchReport report;
};

/// Best first, with equal scores in the order of their rows and then of their neighbours.
template <class T>
struct Pairs {
  std::vector<Index> rows;       ///< In X.
  std::vector<Index> neighbors;  ///< In Y.
  std::vector<T> scores;
  SearchReport report;
};

/// For each row of X, the k best rows of Y. Without Y, the k best other rows of X.
Neighbors<float> neighbors(const Operand<float>& x, const NeighborsOptions& = {});
Neighbors<double> neighbors(const Operand<double>& x, const NeighborsOptions& = {});
Neighbors<float> neighbors(const Operand<float>& x, const Operand<float>& y,
                           const NeighborsOptions& = {});
Neighbors<double> neighbors(const Operand<double>& x, const Operand<double>& y,
                            const NeighborsOptions& = {});

/// The best pairs of a row of X and a row of Y. Without Y, of rows i < j of X. A threshold that too
/// many pairs meet throws MemoryError, which names one that would do.
Pairs<float> pairs(const Operand<float>& x, const PairsOptions&);
Pairs<double> pairs(const Operand<double>& x, const PairsOptions&);
Pairs<float> pairs(const Operand<float>& x, const Operand<float>& y, const PairsOptions&);
Pairs<double> pairs(const Operand<double>& x, const Operand<double>& y, const PairsOptions&);

}  // namespace sketchmul
