#pragma once

// The ways to get a product, for the driver in solve.cpp. Each writes to `out`, which has
// contiguous rows, and bounds its distance from the product of the mapped terms. One that returns
// nothing has given up, and leaves `out` unspecified.

#include "plan/pilot.hpp"

namespace sketchmul {

/// Multiplies out every term in the working precision, densely or by nonzeros. The bound is the
/// worst case of rounding. A centred problem is left with maps that shift by its means. Throws
/// DataError for input that is not finite, and for a result that overflows.
template <class T>
Estimate exact_product(Call& call, Problem<T>& problem, MatrixView<T> out);

/// The same in float64, rounded once.
Estimate in_float64(Call& call, const Problem<float>& problem, MatrixView<float> out);

/// The fastest integer kernel that a few of the terms suit, if it beats float64. Operands that lie
/// in memory as floating-point numbers, sparse ones and those of a cluster get none.
std::optional<WholePlan> guess_whole_numbers(Context& context, const Problem<double>& problem);

/// Checks every number as it multiplies, and moves to a wider kernel if it must. A mapped problem
/// stands for a correlation, and is left without the error of its maps, which are not used.
std::optional<Estimate> whole_product(Call& call, Problem<double>& problem, WholePlan plan,
                                      MatrixView<double> out);

/// Every term in narrow arithmetic. The bound is infinite if something overflowed.
template <class T>
Estimate narrow_product(Call& call, Problem<T>& problem, const Attempt& attempt, MatrixView<T> out,
                        Risk risk);

/// Deflates the pilot's directions, and samples the residual terms or multiplies them in narrow
/// arithmetic. It gives up once the whole product would be cheaper.
template <class T>
std::optional<Estimate> deflated_product(Call& call, const Pilot<T>& pilot,
                                         const PlanInputs& inputs, const Attempt& attempt,
                                         MatrixView<T> out, Risk risk);

/// The terms of a short sum in memory, mapped and centred.
template <class T>
class TermsAtHand {
 public:
  static bool copies(const Problem<T>& problem) {
    return problem.mapped || problem.centred || !problem.sides.front().source->dense() ||
           !problem.sides.back().source->dense();
  }

  TermsAtHand(Call& call, Problem<T> problem);

  /// The same problem, with shifts if it is centred.
  const Problem<T>& problem() const { return problem_; }
  Panel<const T> panel() const { return panel_; }

 private:
  Problem<T> problem_;
  std::vector<Tile<T>> copies_;
  Panel<const T> panel_;
};

/// Mixes a short sum's terms into a few, and drops the rest or multiplies it in narrow arithmetic,
/// which only probes can bound.
template <class T>
std::optional<Estimate> mixed_product(Call& call, const Pilot<T>& pilot, Panel<const T> terms,
                                      const PlanInputs& inputs, const Attempt& attempt,
                                      MatrixView<T> out, Risk risk);

/// Probes that know the true product, from a pass of their own.
template <class T>
Probes probe_product(Call& call, const Problem<T>& problem, Index count, bool compensated = false);

/// Bounds the error of a finished Gram matrix, covariance or correlation in its worst direction.
template <class T>
double measure_directions(Call& call, const Problem<T>& problem, ConstView<T> value, Risk risk);

}  // namespace sketchmul
