#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "sketchmul/sampling.hpp"

namespace sketchmul {

enum class CurMethod {
  automatic,       ///< Pivots on a sketch of the leading singular vectors; U = C⁺AR⁺.
  length_squared,  ///< Independent, scaled draws by squared length; U = SᵀRᵀ(RRᵀ)⁺.
  leverage,        ///< Draws without repeats by rank-k leverage; U = C⁺AR⁺.
};

/// "auto", "length_squared" or "leverage".
std::string_view to_string(CurMethod method);
/// The inverse of to_string. Throws ArgumentError.
CurMethod parse_cur_method(std::string_view name);

struct CurOptions {
  Index columns = 0;
  Index rows = 0;
  CurMethod method = CurMethod::automatic;
  /// The k of `leverage`. By default, half the smaller of `columns` and `rows`, rounded up.
  std::optional<Index> rank = {};
  std::optional<std::uint64_t> rng = {};  ///< The seed. A fresh one when absent.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
};

struct CurReport {
  double error = 0;           ///< An estimate of ‖A − CUR‖, in the Frobenius norm.
  double relative_error = 0;  ///< The same over ‖A‖.
  std::uint64_t seed = 0;
  double seconds = 0;
};

/// A ≈ C·U·R. Column t of C is column_scales[t] times column column_indices[t] of A, and likewise
/// for the rows of R. The scales are 1 unless the method is `length_squared`.
template <class T>
struct Cur {
  OwnedMatrix<T> c_columns;  ///< Cᵀ
  Matrix<T> u;
  OwnedMatrix<T> r_rows;
  std::vector<Index> column_indices;
  std::vector<Index> row_indices;
  std::vector<double> column_scales;
  std::vector<double> row_scales;
  Matrix<T> row_basis;  ///< Orthonormal rows Q that span those of R, so that P = QᵀQ.
  CurReport report;

  Operand<T> c() const { return as_operand(c_columns).transposed(); }
  Operand<T> r() const { return as_operand(r_rows); }
  /// C·U·R·x, without forming CUR.
  Matrix<T> apply(const Operand<T>& x, std::optional<int> threads = {}) const;
  /// P·x, where P projects onto the span of the rows of R.
  Matrix<T> project(const Operand<T>& x, std::optional<int> threads = {}) const;
};

/// Approximates A by some of its own columns and rows, which are sparse if it is.
Cur<float> cur(const Operand<float>& a, const CurOptions& options);
Cur<double> cur(const Operand<double>& a, const CurOptions& options);

}  // namespace sketchmul
