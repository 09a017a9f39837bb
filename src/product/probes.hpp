#pragma once

#include "kernels/fused_pass.hpp"
#include "pass/multiply.hpp"
#include "product/arithmetic.hpp"
#include "product/confidence.hpp"

namespace sketchmul {

/// One narrow product and its certificate: random vectors Ω, and the true product times Ω.
template <class T>
class Probes {
 public:
  /// Each attempt of a call must have its own number, and so its own Ω.
  Probes(const ProductShape& shape, Arithmetic arithmetic, std::uint64_t seed, int attempt);

  /// `multiply` in the narrow precision, with beta = 0.
  void multiply(Context& context, const TermFeed<T>& feed, MatrixView<T> out,
                MultiplySettings<T> settings);

  /// Takes note of terms that were added to the result in the working precision.
  void add(Panel<const T> terms, double alpha);

  /// Whether the terms themselves were finite.
  bool finite() const;

  /// Bounds the distance of the whole result from the sum of all those terms. Infinite if either is
  /// not finite.
  double bound(Context& context, ConstView<T> result, Risk risk) const;

 private:
  ProductShape shape_;
  Precision precision_;
  StreamFor<Purpose::rounding> rounding_;
  Basis<T> vectors_;
  Matrix<double> truth_;
};

}  // namespace sketchmul
