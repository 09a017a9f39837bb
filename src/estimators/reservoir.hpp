#pragma once

#include <cmath>
#include <queue>

#include "estimators/draw.hpp"
#include "sketchmul/error.hpp"
#include "source/norms.hpp"

namespace sketchmul {

/// What sample_factors(Xᵀ, X) gives, for rows that are seen only once. Each draw holds one row, and
/// gives it up when the total weight passes the total at that row over a fresh uniform number. How
/// the rows are cut into blocks does not matter.
class Reservoir {
 public:
  /// Throws ArgumentError for probabilities that one pass cannot find.
  Reservoir(Index width, const SamplingOptions& options)
      : context_(options.threads, options.progress), seed_(resolve_seed(options.rng)) {
    require_count(options.samples, "samples");
    if (!supports(options.probabilities))
      throw ArgumentError("those probabilities need a second pass");
    // For a matrix times its own transpose, optimal, left and right are the same.
    uniform_ = std::get<Distribution>(options.probabilities) == Distribution::uniform;
    require_memory(options.samples, 1, sizeof(Draw) + sizeof(Due));
    rows_ = Matrix<double>::zeros(options.samples, width);
    draws_.resize(options.samples);
    for (Index t = 0; t < options.samples; ++t) due_.emplace(0, t);
  }

  static bool supports(const Probabilities& probabilities) {
    const auto* named = std::get_if<Distribution>(&probabilities);
    return named != nullptr && *named != Distribution::leverage;
  }

  /// Throws DataError at a NaN or an infinity.
  void update(MatrixView<const double> rows) {
    const std::vector<double> norms =
        term_norms(context_, *make_source<double>(rows, {"the block"}));
    std::vector<Weight> weights;
    std::vector<Weight> totals;
    for (const Weight norm : norms) {
      squares_ += norm * norm;
      largest_square_ = std::max(largest_square_, norm * norm);
      totals.push_back(total_ += weights.emplace_back(uniform_ ? 1 : norm * norm));
    }
    while (due_.top().first < total_) {
      auto [due, t] = due_.top();
      due_.pop();
      Draw& draw = draws_[t];
      const RandomStream stream(seed_, Purpose::reservoir, t);
      Index row = 0;
      while (due < total_) {
        row = std::upper_bound(totals.begin(), totals.end(), due) - totals.begin();
        due = totals[row] / stream.uniform(draw.changes++);
      }
      draw.term = terms_ + row;
      draw.weight = weights[row];
      copy(rows.row_range(row, 1), rows_.view().row_range(t, 1));
      due_.emplace(due, t);
      context_.poll();
    }
    terms_ += rows.rows;
  }

  SampledFactors<double> finish() && {
    const Index samples = rows_.rows();
    // If every row is zero, any is as good as another.
    Selection drawn = draw_uniformly(terms_, samples, RandomStream(seed_, Purpose::draw));
    for (Index t = 0; t < samples && total_ > 0; ++t) {
      drawn.indices[t] = draws_[t].term;
      drawn.scales[t] = static_cast<double>(std::sqrt(total_ / draws_[t].weight / samples));
      for (double& entry : std::span(rows_.view().row(t), rows_.cols())) {
        if (!std::isfinite(entry *= drawn.scales[t]))
          throw DataError("a sampled row overflows when it is scaled");
      }
    }
    const double beta =
        uniform_ && squares_ > 0 ? static_cast<double>(squares_ / terms_ / largest_square_) : 1;
    return {terms_,
            std::move(drawn.indices),
            std::move(drawn.scales),
            std::move(rows_),
            {},
            {beta, beta, seed_, context_.seconds()}};
  }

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
