#pragma once

#include "bounds/confidence.hpp"
#include "gemm/arithmetic.hpp"
#include "gemm/multiply.hpp"
#include "kernels/fused_pass.hpp"

namespace sketchmul {

/// One narrow product and its certificate: random vectors Ω, and the true product times Ω.
template <class T>
class Probes {
 public:
  /// Each attempt of a call must have its own number, and so its own Ω.
  Probes(const ProductShape& shape, Arithmetic arithmetic, std::uint64_t seed, int attempt);

  using Observer = std::function<void(Panel<const T>, MatrixView<double> totals)>;
  /// Adds Σ (Ω·bₖ)·aₖᵀ over some padded terms to totals with a row for each vector. This must
  /// outlive it.
  Observer observer() const;

  /// Takes note of such totals, for terms that were multiplied in the narrow precision.
  void add(const Matrix<double>& probed, double alpha);
  /// Takes note of terms that were added to the result in the working precision.
  void add(Panel<const T> terms, double alpha);

  /// Whether the terms themselves were finite.
  bool finite() const;

  /// Bounds the distance of the whole result from the sum of all those terms. Infinite if either is
  /// not finite.
  double bound(Context& context, ConstView<T> result, Risk risk) const;

 private:
  Basis<T> vectors_;
  Matrix<double> truth_;
};

}  // namespace sketchmul
