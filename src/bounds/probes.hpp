#pragma once

#include <tuple>

#include "bounds/confidence.hpp"
#include "bounds/rounding.hpp"

// Measuring an error E by its product with a few normal vectors Ω. docs/proofs.md has the bounds.
namespace sketchmul {

/// Fewer probes say too little about the largest singular value to repay its share of δ.
constexpr Index least_sharp_probes = 8;

/// Ω, with a vector in each row.
struct ProbeVectors {
  Tile<double> rows;
  /// In twice the digits of float64, to see the rounding of float64 itself. Here and in the
  /// products, rows of high parts are then followed by rows of low parts.
  bool compensated = false;

  auto fields() { return std::tie(rows, compensated); }
  /// sums += Ω·(Σ aₖbₖᵀ)ᵀ.
  template <class T>
  void probe(Panel<const T> terms, MatrixView<double> sums) const;
  /// c += a·b, in as many digits.
  template <class T>
  void add_product(MatrixView<double> c, MatrixView<const double> a, MatrixView<const T> b) const;
};

/// Ω·(Σ aₖbₖᵀ)ᵀ over some terms.
struct ProbedTerms {
  bool compensated = false;
  Matrix<double> sums;  ///< Empty for no terms.
  TermSizes sizes;

  auto fields() { return std::tie(compensated, sums, sizes); }
  /// Adds the other terms, each times `factor`.
  void merge(const ProbedTerms& other, double factor = 1);
};

/// Knows Ω times the true product, and bounds how far a result is from that product.
class Probes {
 public:
  /// Each set of probes in a call must have a stream of its own.
  Probes(const ProductShape& shape, Index count, const StreamFor<Purpose::probe>& stream,
         bool compensated = false);

  const ProbeVectors& vectors() const { return vectors_; }
  template <class T>
  ProbedTerms probe(Panel<const T> terms) const;

  /// Counts these terms, each times `factor`, as part of the true product.
  void add(const ProbedTerms& terms, double factor) { truth_.merge(terms, factor); }
  /// Allows for a distance between the true product and the terms that stand for it.
  void allow(double distance) { unseen_ += distance; }

  /// Whether the terms were finite.
  bool finite() const;

  /// Bounds the error of a result with this norm, which it reads once. Infinite if anything is not
  /// finite.
  template <class T>
  double judge(Context& context, ConstView<T> result, double norm, Risk risk) const;
  /// The bound for a result that is `factor` times the sum of these terms, exactly.
  double judge(const ProbedTerms& terms, double factor, Risk risk) const;

 private:
  double bound(const ProbedTerms& gap, double result_norm, Risk risk) const;

  ProductShape shape_;
  Index count_;
  ProbeVectors vectors_;
  ProbedTerms truth_;
  double unseen_ = 0;
};

/// For planning: about the bound that `count` probes give, over the true error. `top_share` is the
/// part of the squared error that lies in its largest singular value.
double probe_margin(Index count, double delta, double top_share);

}  // namespace sketchmul
