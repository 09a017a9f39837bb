#include "factor/solvers.hpp"

#include <cmath>

#include "engine/algebra.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

constexpr double wide_epsilon = std::numeric_limits<double>::epsilon();
constexpr Index most_rounds = 8;
constexpr Index most_preconditioned_steps = 300;
constexpr Index most_plain_steps = 10000;

/// The state of one right-hand side. Its error is ‖Wᵀ·gradient‖, which is about ‖X(x − best x)‖.
struct RightSide {
  double asked = 0;     ///< The error that `rtol` allows.
  double residual = 0;  ///< ‖t − Xx‖ at the start of the round.
  double error = 0;
  double drift = 0;  ///< How far rounding may take the round's recurrence from the true error.
  bool active = false;
  bool done = false;
};

class Refinement {
 public:
  Refinement(Context& context, const System& system, const Preconditioner& preconditioner,
             const LstsqOptions& options, double epsilon, MatrixView<double> solutions)
      : context_(context),
        system_(system),
        preconditioner_(preconditioner),
        options_(options),
        epsilon_(epsilon),
        x_(solutions) {
    // A sketch misjudges the error by less than a factor of two.
    for (const double norm : column_norms(system.targets())) {
      sides_.push_back({.asked = options.rtol * norm / 2});
    }
  }

  void run(LstsqReport& report) {
    const Index most = options_.max_iterations.value_or(
        preconditioner_.w ? most_preconditioned_steps : most_plain_steps);
    report.converged = false;
    for (Index round = 0; round < most_rounds && !report.converged; ++round) {
      start_round();
      for (; std::ranges::any_of(sides_, &RightSide::active); ++report.iterations) {
        if (report.iterations == most) return;
        step();
      }
      report.converged = std::ranges::all_of(sides_, &RightSide::done);
    }
  }

 private:
  /// Each row times W, or times Wᵀ.
  Matrix<double> precondition(MatrixView<const double> rows, bool transposed) const {
    if (const auto& w = preconditioner_.w) {
      return times(context_, rows, transposed ? w->view().transposed() : w->view());
    }
    Matrix<double> scaled = Matrix<double>::zeros(rows.rows, rows.cols);
    add_to<double>(scaled.view(), rows, 1 / std::sqrt(options_.ridge));
    return scaled;
  }

  /// Wᵀ(Xᵀr − ridge·v) for each vector v, and ‖r‖² + ridge·‖v‖².
  Gradients descent(MatrixView<const double> vectors, bool from_targets) const {
    Gradients found = system_.gradients(context_, vectors, from_targets);
    add_to<double>(found.rows.view(), vectors, -options_.ridge);
    for (Index k = 0; k < vectors.rows; ++k) {
      found.squares[k] +=
          sum_of_squares<double>(vectors.row_range(k, 1), std::sqrt(options_.ridge));
    }
    return {precondition(found.rows.view(), false), std::move(found.squares)};
  }

  /// The error of a solution to a problem that differs from this one by rounding.
  double target(Index k) const {
    double squares = 0;
    for (Index j = 0; j < x_.cols; ++j)
      squares += std::pow(x_(k, j) * preconditioner_.lengths[j], 2);
    // Where large terms cancel in X·x, their rounding would swamp t, which has about unit length.
    const double of_type = epsilon_ * std::min(std::sqrt(squares) / 4, 1.0);
    const double of_work = wide_epsilon * std::sqrt(static_cast<double>(x_.cols) * squares);
    return std::max(sides_[k].asked,
                    std::max(of_type, of_work) + wide_epsilon * sides_[k].residual);
  }

  void start_round() {
    context_.stage("refining");
    Gradients found = descent(x_, true);
    gradients_ = std::move(found.rows);
    directions_ = gradients_;
    const double magnified = 4 * wide_epsilon * preconditioner_.condition;
    for (Index k = 0; k < x_.rows; ++k) {
      RightSide& side = sides_[k];
      if (side.done) continue;
      side.residual = std::sqrt(found.squares[k]);
      side.error = norm_of(gradients_.view().row_range(k, 1));
      // Within Wedin's bound for a stable method, a further round would find only its own noise.
      const bool last = side.error <= 8 * (target(k) + magnified * side.residual);
      side.drift = last ? 0 : std::min(magnified, 0.01) * side.error;
      judge(k);
    }
  }

  void judge(Index k) {
    RightSide& side = sides_[k];
    const double wanted = target(k);
    side.active = side.error > std::max(wanted, side.drift);
    side.done = side.error <= wanted && side.drift <= wanted;
  }

  void step() {
    const Matrix<double> moves = precondition(directions_.view(), true);
    const Gradients change = descent(moves.view(), false);
    for (Index k = 0; k < x_.rows; ++k) {
      RightSide& side = sides_[k];
      if (!side.active) continue;
      const MatrixView<double> gradient = gradients_.view().row_range(k, 1);
      const double length = side.error * side.error / change.squares[k];
      add_to<double>(x_.row_range(k, 1), moves.view().row_range(k, 1), length);
      add_to<double>(gradient, change.rows.view().row_range(k, 1), length);
      const double before = std::exchange(side.error, norm_of(gradient));
      const double keep = std::pow(side.error / before, 2);
      for (Index j = 0; j < gradient.cols; ++j) {
        directions_(k, j) = gradient(0, j) + keep * directions_(k, j);
      }
      judge(k);
    }
  }

  Context& context_;
  const System& system_;
  const Preconditioner& preconditioner_;
  const LstsqOptions& options_;
  double epsilon_;
  MatrixView<double> x_;
  std::vector<RightSide> sides_;
  Matrix<double> gradients_;
  Matrix<double> directions_;
};

}  // namespace

void refine(Context& context, const System& system, const Preconditioner& preconditioner,
            const LstsqOptions& options, double epsilon, MatrixView<double> solutions,
            LstsqReport& report) {
  Refinement(context, system, preconditioner, options, epsilon, solutions).run(report);
}

}  // namespace sketchmul
