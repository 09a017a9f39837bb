#include "factor/solvers.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

constexpr double wide_epsilon = std::numeric_limits<double>::epsilon();
// Choices. The last two are the defaults of `max_iterations`.
constexpr Index most_rounds = 8;
constexpr Index most_preconditioned_steps = 300;
constexpr Index most_plain_steps = 10000;

/// The state of one right-hand side. Its error is ‖Wᵀ·gradient‖, which is about ‖X(x − best x)‖.
struct RightSide {
  MatrixView<double> x;
  double asked = 0;     ///< The error that `rtol` allows.
  double residual = 0;  ///< ‖t − Xx‖ at the start of the round.
  double error = 0;
  double drift = 0;  ///< How far rounding may take the round's recurrence from the true error.
  bool active = false;
  bool done = false;

  /// The error of a solution to a problem that differs from this one by rounding.
  double target(std::span<const double> lengths, double epsilon) const {
    double squares = 0;
    for (Index j = 0; j < x.cols; ++j) squares += std::pow(x(0, j) * lengths[j], 2);
    // Where large terms cancel in X·x, their rounding would swamp t, which has about unit length.
    const double of_type = epsilon * std::min(std::sqrt(squares) / 4, 1.0);
    const double of_work = wide_epsilon * std::sqrt(static_cast<double>(x.cols) * squares);
    return std::max(asked, std::max(of_type, of_work) + wide_epsilon * residual);
  }

  void judge(double wanted) {
    active = error > std::max(wanted, drift);
    done = error <= wanted && drift <= wanted;
  }
};

}  // namespace

void refine(Context& context, const System& system, const Preconditioner& preconditioner,
            const LstsqOptions& options, double epsilon, MatrixView<double> solutions,
            LstsqReport& report) {
  const auto& w = preconditioner.w;
  const double root = std::sqrt(options.ridge);
  // Each row times W, or times Wᵀ.
  const auto precondition = [&](Matrix<double> rows, bool transposed) {
    if (w) return times(context, rows.view(), transposed ? w->view().transposed() : w->view());
    scale_rows(rows.view(), std::vector(rows.rows(), 1 / root));
    return rows;
  };
  // Wᵀ(Xᵀr − ridge·v) for each vector v. `squares` gets ‖r‖² + ridge·‖v‖².
  std::vector<double> squares(solutions.rows);
  const auto descent = [&](MatrixView<const double> vectors, bool from_targets) {
    Sweep<double> found = system.residuals(context, vectors, from_targets);
    add_to<double>(found.moments.view(), vectors, -options.ridge);
    for (Index k = 0; k < vectors.rows; ++k) {
      squares[k] = found.overlap(k, k) + sum_of_squares<double>(vectors.row_range(k, 1), root);
    }
    return precondition(std::move(found.moments), false);
  };

  std::vector<RightSide> sides;
  // A sketch misjudges the error by less than a factor of two.
  for (const double norm : column_norms(system.targets.view())) {
    sides.push_back({solutions.row_range(std::ssize(sides), 1), options.rtol * norm / 2});
  }
  const Index most =
      options.max_iterations.value_or(w ? most_preconditioned_steps : most_plain_steps);
  const double magnified = 4 * wide_epsilon * preconditioner.condition;
  context.stage("refining");
  report.converged = false;
  for (Index round = 0; round < most_rounds && !report.converged; ++round) {
    Matrix<double> gradients = descent(solutions, true);
    Matrix<double> directions = gradients;
    for (Index k = 0; k < solutions.rows; ++k) {
      RightSide& side = sides[k];
      if (side.done) continue;
      side.residual = std::sqrt(squares[k]);
      side.error = norm_of(gradients.view().row_range(k, 1));
      const double wanted = side.target(preconditioner.lengths, epsilon);
      // Within Wedin's bound for a stable method, a further round would find only its own noise.
      const bool last = side.error <= 8 * (wanted + magnified * side.residual);
      side.drift = last ? 0 : std::min(magnified, 0.01) * side.error;
      side.judge(wanted);
    }
    for (; std::ranges::any_of(sides, &RightSide::active); ++report.iterations) {
      if (report.iterations == most) return;
      const Matrix<double> moves = precondition(directions, true);
      const Matrix<double> change = descent(moves.view(), false);
      for (Index k = 0; k < solutions.rows; ++k) {
        RightSide& side = sides[k];
        if (!side.active) continue;
        const MatrixView<double> gradient = gradients.view().row_range(k, 1);
        const double length = side.error * side.error / squares[k];
        add_to<double>(side.x, moves.view().row_range(k, 1), length);
        add_to<double>(gradient, change.view().row_range(k, 1), length);
        const double before = std::exchange(side.error, norm_of(gradient));
        const double keep = std::pow(side.error / before, 2);
        for (Index j = 0; j < gradient.cols; ++j) {
          directions(k, j) = gradient(0, j) + keep * directions(k, j);
        }
        side.judge(side.target(preconditioner.lengths, epsilon));
      }
    }
    report.converged = std::ranges::all_of(sides, &RightSide::done);
  }
}

}  // namespace sketchmul
