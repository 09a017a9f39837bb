#include "factor/refinement.hpp"

#include <cmath>

#include "engine/algebra.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

constexpr double wide_epsilon = std::numeric_limits<double>::epsilon();
constexpr Index most_rounds = 8;

/// The state of one right-hand side. Its error is ‖Wᵀ·gradient‖, which is about ‖X(x − best x)‖.
struct Course {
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
             const RefinementSettings& settings, MatrixView<double> solutions)
      : context_(context),
        system_(system),
        preconditioner_(preconditioner),
        settings_(settings),
        x_(solutions) {
    // A sketch misjudges the error by less than a factor of two.
    for (const double norm : column_norms(system.targets())) {
      courses_.push_back({.asked = settings.rtol * norm / 2});
    }
  }

  Refined run() {
    Refined outcome;
    for (Index round = 0; round < most_rounds && !outcome.converged; ++round) {
      start_round();
      for (; any(&Course::active, true); ++outcome.iterations) {
        if (outcome.iterations == settings_.max_iterations) return outcome;
        step();
      }
      outcome.converged = !any(&Course::done, false);
    }
    return outcome;
  }

 private:
  bool any(bool Course::*flag, bool value) const {
    return std::any_of(courses_.begin(), courses_.end(),
                       [&](const Course& course) { return course.*flag == value; });
  }

  /// Each row times W, or times Wᵀ.
  Matrix<double> precondition(MatrixView<const double> rows, bool transposed) const {
    if (const auto& w = preconditioner_.w) {
      return times(context_, rows, transposed ? w->view().transposed() : w->view());
    }
    Matrix<double> scaled = Matrix<double>::zeros(rows.rows, rows.cols);
    add_to<double>(scaled.view(), rows, 1 / std::sqrt(settings_.ridge));
    return scaled;
  }

  /// Wᵀ(Xᵀr − ridge·v) for each vector v, and ‖r‖² + ridge·‖v‖².
  Gradients descent(MatrixView<const double> vectors, bool from_targets) const {
    Gradients found = system_.gradients(context_, vectors, from_targets);
    add_to<double>(found.rows.view(), vectors, -settings_.ridge);
    for (Index k = 0; k < vectors.rows; ++k) {
      found.squares[k] +=
          sum_of_squares<double>(vectors.row_range(k, 1), std::sqrt(settings_.ridge));
    }
    return {precondition(found.rows.view(), false), std::move(found.squares)};
  }

  /// The error of a solution to a problem that differs from this one by rounding.
  double target(Index k) const {
    double squares = 0;
    for (Index j = 0; j < x_.cols; ++j)
      squares += std::pow(x_(k, j) * preconditioner_.lengths[j], 2);
    // Where large terms cancel in X·x, their rounding would swamp t, which has about unit length.
    const double of_type = settings_.epsilon * std::min(std::sqrt(squares) / 4, 1.0);
    const double of_work = wide_epsilon * std::sqrt(static_cast<double>(x_.cols) * squares);
    return std::max(courses_[k].asked,
                    std::max(of_type, of_work) + wide_epsilon * courses_[k].residual);
  }

  void start_round() {
    context_.stage("refining");
    Gradients found = descent(x_, true);
    gradients_ = std::move(found.rows);
    directions_ = gradients_;
    const double magnified = 4 * wide_epsilon * preconditioner_.condition;
    for (Index k = 0; k < x_.rows; ++k) {
      Course& course = courses_[k];
      if (course.done) continue;
      course.residual = std::sqrt(found.squares[k]);
      course.error = norm_of(gradients_.view().row_range(k, 1));
      // Within Wedin's bound for a stable method, a further round would find only its own noise.
      const bool last = course.error <= 8 * (target(k) + magnified * course.residual);
      course.drift = last ? 0 : std::min(magnified, 0.01) * course.error;
      judge(k);
    }
  }

  void judge(Index k) {
    Course& course = courses_[k];
    const double wanted = target(k);
    course.active = course.error > std::max(wanted, course.drift);
    course.done = course.error <= wanted && course.drift <= wanted;
  }

  void step() {
    const Matrix<double> moves = precondition(directions_.view(), true);
    const Gradients change = descent(moves.view(), false);
    for (Index k = 0; k < x_.rows; ++k) {
      Course& course = courses_[k];
      if (!course.active) continue;
      const MatrixView<double> gradient = gradients_.view().row_range(k, 1);
      const double length = course.error * course.error / change.squares[k];
      add_to<double>(x_.row_range(k, 1), moves.view().row_range(k, 1), length);
      add_to<double>(gradient, change.rows.view().row_range(k, 1), length);
      const double before = std::exchange(course.error, norm_of(gradient));
      const double keep = std::pow(course.error / before, 2);
      for (Index j = 0; j < gradient.cols; ++j) {
        directions_(k, j) = gradient(0, j) + keep * directions_(k, j);
      }
      judge(k);
    }
  }

  Context& context_;
  const System& system_;
  const Preconditioner& preconditioner_;
  const RefinementSettings& settings_;
  MatrixView<double> x_;
  std::vector<Course> courses_;
  Matrix<double> gradients_;
  Matrix<double> directions_;
};

}  // namespace

Refined refine(Context& context, const System& system, const Preconditioner& preconditioner,
               const RefinementSettings& settings, MatrixView<double> solutions) {
  return Refinement(context, system, preconditioner, settings, solutions).run();
}

}  // namespace sketchmul
