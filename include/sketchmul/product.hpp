#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "sketchmul/matrix.hpp"
#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

namespace sketchmul {

/// How a product is computed. Every method keeps the promise, and ends at `exact` if it must.
enum class Method { automatic, exact, sample, deflate, narrow, compress };

/// "auto", "exact", "sample", "deflate", "narrow" or "compress".
std::string_view to_string(Method method);
/// The inverse of to_string. Throws ArgumentError.
Method parse_method(std::string_view name);

/// The arithmetic in which terms are multiplied, from the coarsest.
enum class Precision { int8, int16, float32, float64 };

std::string_view to_string(Precision precision);

/// What a NaN is: an error, or a gap that each pair of columns leaves out.
enum class Missing { raise, pairwise };

std::string_view to_string(Missing missing);
/// The inverse of to_string. Throws ArgumentError.
Missing parse_missing(std::string_view name);

/// A correlation of the values, or of their ranks.
enum class CorrelationKind { pearson, spearman };

std::string_view to_string(CorrelationKind kind);
/// The inverse of to_string. Throws ArgumentError.
CorrelationKind parse_correlation_kind(std::string_view name);

/// What a tolerance bounds, for the error E of a result C.
enum class Norm {
  /// ‖E‖ ≤ atol + rtol·‖C‖ in the Frobenius norm. Small entries may be all error.
  frobenius,
  /// Also |Eᵢⱼ| ≤ atol + rtol·‖aᵢ‖‖bⱼ‖, for the row and the column whose product is that entry.
  entry,
  /// |vᵀEv| ≤ atol + rtol·vᵀCv for every unit v, so that the result is safe to invert. Only for the
  /// product of a matrix with itself.
  direction,
};

std::string_view to_string(Norm norm);
/// The inverse of to_string. Throws ArgumentError.
Norm parse_norm(std::string_view name);

/// With no tolerance a product is as exact as BLAS's, and the same at every call. With one, the
/// bound that `norm` names holds with probability at least 1 − delta, whatever the input.
struct Options {
  double rtol = 0;
  double atol = 0;
  double delta = 1e-3;
  Method method = Method::automatic;
  std::optional<std::uint64_t> rng = {};  ///< The seed. A fresh one when absent.
  std::optional<int> threads = {};        ///< By default, as many as OpenMP would use.
  double ddof = 1;                        ///< `covariance` divides by rows − ddof.
  ProgressCallback progress = {};
  /// With gaps or with ranks, a covariance or a correlation is exact whatever the tolerance.
  Missing missing = Missing::raise;
  CorrelationKind kind = CorrelationKind::pearson;
  Index min_periods = 1;  ///< A pair of columns that shares fewer rows gets NaN.
  /// One for each row, and borrowed. `gram` and `correlation` take `weights`. As in numpy.cov,
  /// `covariance` takes `fweights`, which count repeats, and `aweights`, which are relative.
  std::optional<std::span<const double>> weights = {};
  std::optional<std::span<const double>> fweights = {};
  std::optional<std::span<const double>> aweights = {};
  Norm norm = Norm::entry;
};

struct Report {
  Method method = Method::exact;    ///< What produced the result; never `automatic`.
  double error_bound = 0;           ///< On ‖result − exact‖, the Frobenius norm.
  double relative_error_bound = 0;  ///< On ‖result − exact‖ / ‖exact‖; may be infinite.
  double delta = 0;                 ///< The probability that the bounds are wrong, at most.
  bool converged = true;            ///< Whether the bound meets the tolerance.
  Index samples = 0;                ///< Terms multiplied out.
  Index directions = 0;             ///< Directions deflated.
  Index passes = 0;                 ///< Times that the whole input was read.
  std::uint64_t seed = 0;
  double seconds = 0;
  /// What the cost model allows for this plan, as a multiple of the speed of the exact product.
  double speedup_limit = 1;
  /// For a correlation, the constant columns of X and of Y. Their entries of the result are NaN.
  std::vector<Index> constant_columns_x = {};
  std::vector<Index> constant_columns_y = {};
  Precision precision = Precision::float64;
  Norm norm = Norm::entry;  ///< The one that was asked for.
  /// No entry errs by more than this times ‖aᵢ‖‖bⱼ‖. Infinite if that was not shown.
  double entry_bound = std::numeric_limits<double>::infinity();
  /// No vᵀCv errs by more than this times vᵀCv + atol/rtol. Infinite if that was not shown.
  double direction_bound = std::numeric_limits<double>::infinity();
};

template <class T>
struct Result {
  Matrix<T> value;
  Report report;
};

/// A·B.
Result<float> matmul(const Operand<float>& a, const Operand<float>& b, const Options& = {});
Result<double> matmul(const Operand<double>& a, const Operand<double>& b, const Options& = {});

/// XᵀX: exactly symmetric, and positive semidefinite up to rounding.
Result<float> gram(const Operand<float>& x, const Options& = {});
Result<double> gram(const Operand<double>& x, const Options& = {});

/// The covariance of the columns of X, with each other or with those of Y. Rows are observations.
Result<float> covariance(const Operand<float>& x, const Options& = {});
Result<double> covariance(const Operand<double>& x, const Options& = {});
Result<float> covariance(const Operand<float>& x, const Operand<float>& y, const Options& = {});
Result<double> covariance(const Operand<double>& x, const Operand<double>& y, const Options& = {});

/// The correlation of the columns of X, with each other or with those of Y.
Result<float> correlation(const Operand<float>& x, const Options& = {});
Result<double> correlation(const Operand<double>& x, const Options& = {});
Result<float> correlation(const Operand<float>& x, const Operand<float>& y, const Options& = {});
Result<double> correlation(const Operand<double>& x, const Operand<double>& y, const Options& = {});

/// Keeps an argument out of template deduction, so that views and matrices convert to it.
template <class T>
using OperandOf = std::type_identity_t<Operand<T>>;

/// The same four, written into `out`, which must not overlap an input. Bad input leaves `out` as it
/// was; after Cancelled or an overflow its contents are unspecified.
template <class T>
Report matmul_into(MatrixView<T> out, const OperandOf<T>& a, const OperandOf<T>& b,
                   const Options& = {});
template <class T>
Report gram_into(MatrixView<T> out, const OperandOf<T>& x, const Options& = {});
template <class T>
Report covariance_into(MatrixView<T> out, const OperandOf<T>& x, const Options& = {});
template <class T>
Report covariance_into(MatrixView<T> out, const OperandOf<T>& x, const OperandOf<T>& y,
                       const Options& = {});
template <class T>
Report correlation_into(MatrixView<T> out, const OperandOf<T>& x, const Options& = {});
template <class T>
Report correlation_into(MatrixView<T> out, const OperandOf<T>& x, const OperandOf<T>& y,
                        const Options& = {});

}  // namespace sketchmul
