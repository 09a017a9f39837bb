#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

// The largest entries of X·Yᵀ, exactly, without forming it; and distances. Every call compares
// rows.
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

struct GroupsOptions {
  std::optional<double> threshold =
      {};  ///< Two rows with this score or a better are joined. Required.
  Metric metric = Metric::cosine;
  bool absolute = false;                  ///< Judge a score by its magnitude.
  std::optional<std::uint64_t> rng = {};  ///< The seed, which affects only the time.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
};

/// As SciPy's `cdist` defines them.
enum class Distance { euclidean, sqeuclidean, cosine, correlation };

std::string_view to_string(Distance metric);
Distance parse_distance(std::string_view name);

struct DistancesOptions {
  Distance metric = Distance::euclidean;
  /// How far each distance may be from the true one, as a share of that. The bound never fails.
  double rtol = 0;
  std::optional<int> threads = {};
  ProgressCallback progress = {};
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
  /// Pairs that were not even multiplied in integers: their tile's rows lie far from its columns,
  /// or are all in one group already.
  Index skipped = 0;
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

struct Groups {
  std::vector<Index>
      labels;  ///< One for each row. Groups are numbered from 0, by their first rows.
  SearchReport report;
};

template <class T>
struct Distances {
  Matrix<T> distances;  ///< NaN for the report's unmatched rows.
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

/// The connected components of the pairs that meet a threshold, in memory that is linear in the
/// rows.
Groups groups(const Operand<float>& x, const GroupsOptions&);
Groups groups(const Operand<double>& x, const GroupsOptions&);

/// The distance of each row of X from each row of Y. Without Y, from each row of X.
Distances<float> distances(const Operand<float>& x, const DistancesOptions& = {});
Distances<double> distances(const Operand<double>& x, const DistancesOptions& = {});
Distances<float> distances(const Operand<float>& x, const Operand<float>& y,
                           const DistancesOptions& = {});
Distances<double> distances(const Operand<double>& x, const Operand<double>& y,
                            const DistancesOptions& = {});

/// How a corpus is built, and added to.
struct CorpusOptions {
  Metric metric = Metric::cosine;
  std::optional<std::uint64_t> rng = {};  ///< The seed, which affects only the time.
  std::optional<int> threads = {};        ///< Also of the searches that do not say.
  ProgressCallback progress = {};         ///< Only of the constructor.
};

/// The indices of the rows of a corpus that a call may find, in any order. By default, all.
using AllowedRows = std::optional<std::span<const Index>>;

/// The fields are those of NeighborsOptions.
struct CorpusNeighborsOptions {
  Index k = 10;
  AllowedRows allowed = {};
  std::optional<int> threads = {};
  ProgressCallback progress = {};
  std::optional<Index> memory = {};
};

/// The fields are those of PairsOptions.
struct CorpusPairsOptions {
  std::optional<double> threshold = {};
  std::optional<Index> count = {};
  bool absolute = false;
  AllowedRows allowed = {};
  std::optional<int> threads = {};
  ProgressCallback progress = {};
  std::optional<Index> memory = {};
};

/// The rows of a Y that is searched many times, prepared once. It keeps a copy of them, in their
/// own element type, and gives the same bits as the plain functions. T is float or double. Any
/// threads may call it at once; a search sees all of an `add` or none of it.
template <class T>
class Corpus {
 public:
  /// The rows may be none. They settle the columns, and whether the corpus is sparse.
  explicit Corpus(const Operand<T>& rows, const CorpusOptions& = {});

  /// The rows get the next indices. If it throws, nothing was added.
  void add(const Operand<T>& rows, const ProgressCallback& = {});

  Neighbors<T> neighbors(const Operand<T>& x, const CorpusNeighborsOptions& = {}) const;
  Pairs<T> pairs(const Operand<T>& x, const CorpusPairsOptions&) const;

  Index rows() const;
  Index cols() const;
  /// The rows that have no score. The reports of searches do not repeat them.
  std::vector<Index> unmatched() const;
  /// Its rows in order, in a few parts, each of which keeps its numbers alive.
  std::vector<std::shared_ptr<const Operand<T>>> parts() const;

  Corpus(Corpus&&) noexcept;
  Corpus& operator=(Corpus&&) noexcept;
  ~Corpus();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace sketchmul
