#pragma once

#include "bounds/residual_ceiling.hpp"
#include "engine/panel_loader.hpp"
#include "kernels/peaks.hpp"
#include "steps/step.hpp"
#include "steps/weight_profile.hpp"

// What deflation does with each term.
namespace sketchmul {

/// The sums of a fused pass. What it found for each term is in the chunk's state.
template <class T>
struct ProjectionSums {
  Projection<T> projection;

  auto fields() { return std::tie(projection.sides, projection.overlap); }
  void merge(ProjectionSums other);
};

template <class T>
struct Project {
  static constexpr StepKind kind = StepKind::project;

  std::vector<Basis<T>> bases;

  auto fields() { return std::tie(bases); }
  ProjectionSums<T> run(Context& context, const Chunk<T>& chunk) const;
};

template <class T>
using ResidualModels = std::shared_ptr<std::vector<ResidualModel<T>>>;

/// What the bounds on the residual terms add up to.
struct Weighing {
  WeightHistogram weights;
  double pass_magnitude = 0;  ///< A relative error in the pass's sums costs this much times it.
  double rounding = 0;        ///< Of the maps, and of subtracting the models, over all terms.

  auto fields() { return std::tie(weights, pass_magnitude, rounding); }
  void merge(const Weighing& other);
};

/// Turns the norms in the state into bounds on the weights of the residual terms.
template <class T>
struct Weigh {
  static constexpr StepKind kind = StepKind::weigh;

  std::vector<ResidualCeiling<T>> ceilings;  ///< Of each side.

  auto fields() { return std::tie(ceilings); }
  Weighing run(Context& context, const Chunk<T>& chunk) const;
};

/// What a pass over the residual terms adds up, for each column of each side.
struct PeakSums {
  WeightHistogram weights;
  Matrix<double> squares;      ///< Of the mapped terms.
  Matrix<double> fourths;      ///< As `PeakSampleBound` takes them.
  Matrix<double> coordinates;  ///< The squares of those.

  auto fields() { return std::tie(weights, squares, fourths, coordinates); }
  void merge(PeakSums other);
};

/// Forms every residual term, and weighs it by the product of its two peaks.
template <class T>
struct FindPeaks {
  static constexpr StepKind kind = StepKind::find_peaks;

  ResidualModels<T> models;
  double cap = 0;  ///< No threshold will be higher.

  auto fields() { return std::tie(models, cap); }
  PeakSums run(Context& context, const Chunk<T>& chunk) const;
};

/// The residual terms of a chunk that has been weighed.
template <class T>
class Residuals {
 public:
  Residuals(const Chunk<T>& chunk, ResidualModels<T> models)
      : problem_(chunk.problem), state_(*chunk.state), models_(std::move(models)) {}

  const Problem<T>& problem() const { return problem_; }

  /// An upper bound on the weight of each.
  std::span<const T> weights() const {
    return {state_.weights.data(), static_cast<std::size_t>(state_.weights.rows())};
  }

  /// Writes some to a padded panel, and their weights to `weights`. What comes out for a term does
  /// not depend on which others come with it. Throws DataError for a weight above its bound.
  void load(std::span<const Index> terms, Panel<T> to, std::span<double> weights) const;

 private:
  const Problem<T>& problem_;
  const TermState<T>& state_;
  ResidualModels<T> models_;
};

}  // namespace sketchmul
