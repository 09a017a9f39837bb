#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "core/context.hpp"
#include "pass/source.hpp"
#include "random/stream.hpp"

namespace sketchmul {

/// What one pass learns about X from directions V, which are rows.
template <class T>
struct Sweep {
  Matrix<T> coordinates;   ///< Y = X·Vᵀ
  Matrix<double> moments;  ///< YᵀX
  Matrix<double> overlap;  ///< YᵀY
};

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
  virtual ~DataMatrix() = default;

  const DataSummary& summary() const { return summary_; }

  virtual Sweep<T> sweep(Context& context, ConstView<T> directions) const = 0;
  /// X·Vᵀ alone.
  virtual Matrix<T> coordinates(Context& context, ConstView<T> directions) const = 0;
  /// YᵀX for any Y with contiguous rows.
  virtual Matrix<double> moments(Context& context, ConstView<T> y) const = 0;
  /// ‖X − Y·B‖², entry by entry. It is absent if X is sparse and has far too many entries for that.
  virtual std::optional<double> squared_distance(Context& context, ConstView<T> y,
                                                 ConstView<T> b) const = 0;
  /// Rows of X, drawn and scaled so that their Gram matrix estimates XᵀX. There are none if A is
  /// sparse, since a dense sample would cost more than it saves.
  virtual Matrix<T> sample(Context& /*context*/, Index /*draws*/, const RandomStream&) const {
    return {};
  }

 protected:
  DataSummary summary_;
};

/// Reads the source, which must outlive the result. Throws DataError if it is not finite.
template <class T>
std::unique_ptr<DataMatrix<T>> make_data_matrix(Context& context, const Source<T>& source,
                                                bool center);

}  // namespace sketchmul
