#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "core/random.hpp"
#include "source/mapped_matrix.hpp"

namespace sketchmul {

/// What is known of X = (A − 1·meanᵀ)·scale before any direction is tried.
struct DataSummary {
  Index rows = 0;
  Index cols = 0;
  std::vector<double> mean = {};  ///< Empty unless A is centred.
  double scale = 1;               ///< A power of two that keeps the squares of X in range.
  double squared_norm = 0;        ///< ‖X‖²
  double squared_offset = 0;      ///< Of what is subtracted after multiplying, and adds rounding.
  /// The rows that carry a small singular value σ get at least a share σ²/this of a sample's draws.
  double sampled_mass = 0;
};

/// X, for a dense or a sparse A, without forming it.
template <class T>
class DataMatrix {
 public:
  /// Reads the source, which must outlive this. Throws DataError if it is not finite.
  DataMatrix(Context& context, const Source<T>& source, bool center);

  const DataSummary& summary() const { return summary_; }
  const MappedMatrix<T>& matrix() const { return matrix_; }

  /// ‖X − Y·B‖², entry by entry. It is absent if X is sparse and has far too many entries for that.
  std::optional<double> squared_distance(Context& context, ConstView<T> y, ConstView<T> b) const;
  /// Rows of X, drawn and scaled so that their Gram matrix estimates XᵀX. There are none if A is
  /// sparse, since a dense sample would cost more than it saves.
  Matrix<T> sample(Context& context, Index draws, const RandomStream& stream) const;

 private:
  MappedMatrix<T> measure_dense(Context& context, const Source<T>& source, bool center);
  MappedMatrix<T> measure_sparse(Context& context, const Source<T>& source, bool center);
  void weigh_rows(const SideProjection<T>& totals, Index directions);

  DataSummary summary_;
  std::vector<double> weights_;          // With which a dense A's rows are drawn.
  std::unique_ptr<Source<T>> adjusted_;  // A sparse A, if it is centred or scaled.
  MappedMatrix<T> matrix_;
};

}  // namespace sketchmul
