#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <variant>
#include <vector>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

// The sampled product of Drineas, Kannan and Mahoney. Term k of A·B is column aₖ of A times row bₖ
// of B, and its weight is wₖ = ‖aₖ‖‖bₖ‖.
namespace sketchmul {

/// What the probability of term k is in proportion to.
enum class Distribution {
  uniform,   ///< 1
  optimal,   ///< wₖ
  left,      ///< ‖aₖ‖²
  right,     ///< ‖bₖ‖²
  leverage,  ///< the mean of its shares of the exact leverage of Aᵀ and of B
};

/// Takes the name of an enumerator. Throws ArgumentError.
Distribution parse_distribution(std::string_view name);

/// A named distribution, or a borrowed probability for each term.
using Probabilities = std::variant<Distribution, std::span<const double>, std::span<const float>>;

struct SamplingOptions {
  Index samples = 0;
  Probabilities probabilities = Distribution::optimal;
  /// If false, `sample_factors` reads only what the probabilities need and the terms that it draws.
  bool check = true;
  std::optional<std::uint64_t> rng = {};  ///< The seed. A fresh one when absent.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
};

struct SamplingReport {
  /// The largest β such that the probabilities are at least β times the optimal, the left or the
  /// right ones. Absent if finding it needed a check that was turned off.
  std::optional<double> beta = {};
  /// The same against the optimal probabilities alone, as the bound `mcdiarmid` needs.
  std::optional<double> optimal_beta = {};
  std::uint64_t seed = 0;
  double seconds = 0;
};

/// A matrix that is sparse if what it was taken from is.
template <class T>
using OwnedMatrix = std::variant<Matrix<T>, SparseMatrix<T>>;

template <class T>
Operand<T> as_operand(const OwnedMatrix<T>& matrix) {
  return std::visit([](const auto& held) { return Operand<T>(held); }, matrix);
}

/// C·R, where column t of C and row t of R come from term indices[t]. Each distinct term is
/// multiplied out once.
template <class T>
Matrix<T> sampled_product(const Operand<T>& c, const Operand<T>& r, std::span<const Index> indices,
                          std::optional<int> threads = {}, const ProgressCallback& progress = {});

/// C = A·S and R = Sᵀ·B, where column t of S holds scales[t] in row indices[t].
template <class T>
struct SampledFactors {
  Index terms = 0;
  std::vector<Index> indices;  ///< In the order drawn.
  std::vector<double> scales;  ///< 1/√(samples·probability)
  OwnedMatrix<T> r_rows;
  std::optional<OwnedMatrix<T>> c_columns;  ///< Cᵀ. Absent if A is a view of Bᵀ, so that Cᵀ = R.
  SamplingReport report;

  /// C and R borrow from this object.
  Operand<T> c() const { return as_operand(c_columns ? *c_columns : r_rows).transposed(); }
  Operand<T> r() const { return as_operand(r_rows); }
  SparseMatrix<T> s() const;

  /// The unbiased estimate C·R of A·B.
  Matrix<T> product(std::optional<int> threads = {}) const {
    return sampled_product<T>(c(), r(), indices, threads);
  }
};

/// Draws terms independently, with replacement.
SampledFactors<float> sample_factors(const Operand<float>& a, const Operand<float>& b,
                                     const SamplingOptions&);
SampledFactors<double> sample_factors(const Operand<double>& a, const Operand<double>& b,
                                      const SamplingOptions&);

/// E‖AB − CR‖² = (Σ wₖ²/pₖ − ‖AB‖²)/samples. It costs one exact product.
double expected_squared_error(const Operand<float>& a, const Operand<float>& b,
                              const SamplingOptions&);
double expected_squared_error(const Operand<double>& a, const Operand<double>& b,
                              const SamplingOptions&);

/// The variance of each entry of CR: (Σ Aᵢₖ²Bₖⱼ²/pₖ − (AB)ᵢⱼ²)/samples. It costs two.
Matrix<float> entry_variance(const Operand<float>& a, const Operand<float>& b,
                             const SamplingOptions&);
Matrix<double> entry_variance(const Operand<double>& a, const Operand<double>& b,
                              const SamplingOptions&);

enum class Bound {
  expectation,  ///< E‖AB − CR‖ ≤ ε‖A‖‖B‖
  markov,       ///< ‖AB − CR‖ ≤ ε‖A‖‖B‖ with probability 1 − δ
  mcdiarmid,    ///< the same, for β measured against the optimal probabilities
  spectral,     ///< ‖AAᵀ − CCᵀ‖₂ ≤ ε‖A‖₂² with probability 1 − δ
};

/// Takes the name of an enumerator. Throws ArgumentError.
Bound parse_bound(std::string_view name);

struct SampleGoal {
  double epsilon = 0;
  double delta = 0.01;
  double beta = 1;
  Bound bound = Bound::markov;
  std::optional<double> stable_rank = {};  ///< ‖A‖²/‖A‖₂², which the spectral bound needs.
};

/// A number of samples that is enough for the goal, whatever the matrices.
Index samples_needed(const SampleGoal& goal);

}  // namespace sketchmul
