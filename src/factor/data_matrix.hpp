#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "source/mapped_matrix.hpp"

namespace sketchmul {

/// X = (A − 1·meanᵀ)·scale, for a dense or a sparse A, without forming it.
template <class T>
class DataMatrix {
 public:
  /// Reads the source, which must outlive this. Throws DataError if it is not finite.
  DataMatrix(Context& context, const Source<T>& source, bool center);

  const MappedMatrix<T>& matrix() const { return *matrix_; }
  /// ‖X − Y·B‖², entry by entry. It is absent if X is sparse and has far too many entries for that.
  std::optional<double> squared_distance(Context& context, ConstView<T> y, ConstView<T> b) const;
  /// Rows of a dense X, drawn and scaled so that their Gram matrix estimates XᵀX, and the singular
  /// value below which they may have missed a direction.
  std::pair<Matrix<T>, double> sample(Context& context, Index draws, std::uint64_t seed) const;

  Index rows;
  Index cols;
  std::vector<double> mean;     ///< Empty unless A is centred.
  std::vector<double> lengths;  ///< Of the columns of X.
  double scale = 1;             ///< A power of two that keeps the squares of X in range.
  double squared_norm = 0;      ///< ‖X‖²
  double squared_offset = 0;    ///< Of what is subtracted after multiplying, and adds rounding.

 private:
  std::unique_ptr<Source<T>> view_;  // X, unless it is A itself and sparse.
  std::optional<MappedMatrix<T>> matrix_;
};

}  // namespace sketchmul
