#pragma once

#include <queue>
#include <vector>

#include "core/context.hpp"
#include "sketchmul/sampling.hpp"

namespace sketchmul {

/// What sample_factors(Xᵀ, X) gives, for rows that are seen only once. Each draw holds one row, and
/// gives it up when the total weight passes the total at that row over a fresh uniform number. How
/// the rows are cut into blocks does not matter.
class Reservoir {
 public:
  /// Throws ArgumentError for probabilities that one pass cannot find.
  Reservoir(Index width, const SamplingOptions& options);
  static bool supports(const Probabilities& probabilities);

  /// Throws DataError at a NaN or an infinity.
  void update(MatrixView<const double> rows);
  SampledFactors<double> finish() &&;

 private:
  // Wide enough for the square of any float64.
  using Weight = long double;
  struct Draw {
    Index term = 0;
    Weight weight = 0;
    Index changes = 0;
  };
  using Due = std::pair<Weight, Index>;  // The total past which a draw changes, and that draw.

  Context context_;
  std::uint64_t seed_;
  bool uniform_;
  Index terms_ = 0;
  Weight total_ = 0;
  Weight squares_ = 0;
  Weight largest_square_ = 0;
  Matrix<double> rows_;
  std::vector<Draw> draws_;
  std::priority_queue<Due, std::vector<Due>, std::greater<>> due_;
};

}  // namespace sketchmul
