#pragma once

#include <tuple>

#include "bounds/confidence.hpp"
#include "bounds/rounding.hpp"

// Measuring an error E by its product with a few normal vectors Ω. docs/proof.md has the bounds.
namespace sketchmul {

/// Which probes. Whoever has this draws the same Ω.
struct ProbeChoice {
  Index count = 0;
  std::uint64_t seed = 0;
  int attempt = 0;  ///< Each set of probes in a call must have its own.
  /// In twice the digits of float64, to see the rounding of float64 itself.
  bool compensated = false;

  /// Of Ω and of its products. Compensated ones have high parts and then low parts.
  Index rows() const { return compensated ? 2 * count : count; }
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
  Probes(const ProductShape& shape, ProbeChoice choice);

  /// sums += Ω·(Σ aₖbₖᵀ)ᵀ. Any thread may call it.
  template <class T>
  void probe(Panel<const T> terms, MatrixView<double> sums) const;
  template <class T>
  ProbedTerms probe(Panel<const T> terms) const;

  /// Counts these terms, each times `factor`, as part of the true product.
  void add(const ProbedTerms& terms, double factor) { truth_.merge(terms, factor); }
  /// Allows for a distance between the true product and the terms that stand for it.
  void allow(double distance) { unseen_ += distance; }

  /// Whether the terms were finite.
  bool finite() const;

  struct Verdict {
    double norm = 0;   ///< Of the result.
    double bound = 0;  ///< On its error. Infinite if anything is not finite.
  };
  /// Reads the whole result, once.
  template <class T>
  Verdict judge(Context& context, ConstView<T> result, Risk risk) const;
  /// The bound for a result that is `factor` times the sum of these terms, exactly.
  double judge(const ProbedTerms& terms, double factor, Risk risk) const;

  /// The same in parts: each row of the result is shown once, from any thread, and then judged.
  struct ProbedResult {
    ProbedTerms products;
    std::vector<double> squares;
  };
  ProbedResult unseen_result() const;
  template <class T>
  void show(ConstView<T> result, Range rows, ProbedResult& seen) const;
  template <class T>
  Verdict judge(ConstView<T> result, ProbedResult seen, Risk risk) const;

 private:
  template <class T>
  void add_product(MatrixView<double> c, MatrixView<const double> a, MatrixView<const T> b) const;
  double bound(const ProbedTerms& gap, double result_norm, Risk risk) const;

  ProductShape shape_;
  ProbeChoice choice_;
  Tile<double> vectors_;
  ProbedTerms truth_;
  double unseen_ = 0;
};

/// For planning: about the bound that `count` probes give, over the true error. `top_share` is the
/// part of the squared error that lies in its largest singular value.
double probe_margin(Index count, double delta, double top_share);

}  // namespace sketchmul
