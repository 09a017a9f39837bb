#pragma once

// Measuring the error of a Gram matrix in its worst direction. docs/proofs.md has the argument.

#include <functional>

#include "bounds/confidence.hpp"
#include "bounds/tolerance.hpp"
#include "core/context.hpp"
#include "core/memory.hpp"

namespace sketchmul {

/// Enough that the top eigenvector is seen well, and few enough for a pass near the speed of
/// memory.
constexpr Index direction_probes = 8;

/// The true G = XᵀX, as far as it is at hand.
struct TrueGram {
  /// Returns vectors·G, in float64.
  std::function<Matrix<double>(const Tile<double>& vectors)> times = {};
  /// That is exact for an X whose columns have changed by at most this, relative, each time that X
  /// is used; and for a G whose entries have changed by at most that, over √(GᵢᵢGⱼⱼ).
  double column_error = 0;
  double entry_error = 0;
};

/// For a G that has been summed in float64, and which must outlive this.
TrueGram gram_at_hand(MatrixView<const double> gram, double entry_error);

/// Bounds |vᵀ(result − G)v| / (vᵀGv + ridge) over all unit v. It multiplies by G up to four times,
/// until the bound meets the tolerance or plainly cannot. A result that is not positive definite
/// with its ridge gets none.
template <class T>
double direction_bound(Context& context, ConstView<T> result, const Tolerance& tolerance,
                       const TrueGram& truth, const StreamFor<Purpose::probe>& stream, Risk risk);

}  // namespace sketchmul
