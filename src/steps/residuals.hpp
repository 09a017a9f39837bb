#pragma once

#include "gemm/panel_loader.hpp"
#include "steps/step.hpp"
#include "steps/weight_profile.hpp"

// What deflation does with each term.
namespace sketchmul {

/// The sums of a fused pass. What it found for each term is in the chunk's state.
template <class T>
struct ProjectionSums {
  Projection<T> projection;
  double mass = 0;  ///< Σ ‖aₖ‖‖bₖ‖, if there are two sides.

  auto fields() { return std::tie(projection.sides, projection.overlap, mass); }
  void merge(ProjectionSums other);
};

template <class T>
struct Project {
  static constexpr StepKind kind = StepKind::project;

  std::vector<Basis<T>> bases;

  auto fields() { return std::tie(bases); }
  ProjectionSums<T> run(Context& context, const Chunk<T>& chunk) const;
};

/// For each side: a residual row is the mapped row minus its coordinates times the model.
template <class T>
using ResidualModels = std::shared_ptr<std::vector<Tile<T>>>;

/// Turns the norms in the state into bounds on the weights of the residual terms.
template <class T>
struct Weigh {
  static constexpr StepKind kind = StepKind::weigh;

  Index directions = 0;
  /// For each side, Rᵀ such that ‖R·y‖ is the distance between y times the model and y times the
  /// basis.
  std::vector<Matrix<T>> roots;

  auto fields() { return std::tie(directions, roots); }
  WeightHistogram run(Context& context, const Chunk<T>& chunk) const;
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
  /// not depend on which others come with it.
  void load(std::span<const Index> terms, Panel<T> to, std::span<double> weights) const;

 private:
  const Problem<T>& problem_;
  const TermState<T>& state_;
  ResidualModels<T> models_;
};

}  // namespace sketchmul
