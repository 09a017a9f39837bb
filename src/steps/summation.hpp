#pragma once

#include "bounds/certificate.hpp"
#include "gemm/arithmetic.hpp"
#include "gemm/panel_loader.hpp"
#include "steps/step.hpp"

// Multiplying terms out.
namespace sketchmul {

/// How to multiply, and what to add up on the way.
struct Summation {
  bool with_mass = false;
  bool with_column_sums = false;
  Arithmetic arithmetic = {};
  /// For narrow arithmetic, those of its `Probes`.
  std::uint64_t seed = 0;
  int attempt = 0;
};

/// What was found beside the sum of some terms.
struct TermTotals {
  double mass = 0;             ///< Σ ‖aₖ‖‖bₖ‖, which is zero only if every term is.
  Matrix<double> column_sums;  ///< Of the left columns, then of the right.
  Matrix<double> probed;       ///< Σ (Ω·bₖ)·aₖᵀ
  SampleEvidence evidence;     ///< If the terms are a sample; without its threshold.
  Index samples = 0;

  auto fields() { return std::tie(mass, column_sums, probed, evidence, samples); }
  void merge(TermTotals other);
};

/// out = factor·(the terms + the extra terms) + beta·out.
template <class T>
struct Destination {
  MatrixView<T> out;
  double beta = 0;
  Panel<const T> extra = {};  ///< For a sample in the working precision.
};

template <class T>
double mass_of(Panel<const T> panel);

/// For a loader that stands for the problem's terms. Narrow arithmetic needs one with a `load`.
template <class T>
TermTotals sum_loaded(Context& context, const Problem<T>& problem, const PanelLoader<T>& loader,
                      const Summation& how, const Destination<T>& to);

/// Multiplies out every term.
template <class T>
struct SumTerms {
  static constexpr StepKind kind = StepKind::sum_terms;

  Summation how;

  TermTotals run(Context& context, const Chunk<T>& chunk, const Destination<T>& to) const;
};

}  // namespace sketchmul
